//! A small HTTP server on loopback that answers as a test tells it to.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

#[derive(Debug, Clone)]
pub struct Request {
    pub method: String,
    pub path: String,
    /// From the query string or the body.
    pub form: HashMap<String, String>,
    /// The query string and then the body, as they came.
    pub body: String,
    /// With lowercase names.
    pub headers: HashMap<String, String>,
}

pub enum Answer {
    Reply(u16, String),
    /// Exactly these bytes, and then the connection is closed.
    Raw(String),
    /// Nothing, until the client gives up.
    Hang,
}

pub struct Mock {
    pub url: String,
    requests: Arc<Mutex<Vec<Request>>>,
}

impl Mock {
    /// `answer` gets each request, and how many came before it.
    pub fn start(answer: impl Fn(&Request, usize) -> Answer + Send + 'static) -> Self {
        Self::listen(None, answer)
    }

    /// A server with TLS, and its certificate as PEM.
    pub fn secure(answer: impl Fn(&Request, usize) -> Answer + Send + 'static) -> (Self, String) {
        let own = rcgen::generate_simple_self_signed(["127.0.0.1".to_string()]).unwrap();
        let key = own.signing_key.serialize_der().try_into().unwrap();
        #[allow(deprecated)] // The provider is the one that the product is built with.
        let config = rustls::ServerConfig::builder().with_no_client_auth();
        let config = config.with_single_cert(vec![own.cert.der().clone()], key).unwrap();
        (Self::listen(Some(Arc::new(config)), answer), own.cert.pem())
    }

    fn listen(
        tls: Option<Arc<rustls::ServerConfig>>,
        answer: impl Fn(&Request, usize) -> Answer + Send + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let scheme = if tls.is_some() { "https" } else { "http" };
        let url = format!("{scheme}://{}", listener.local_addr().unwrap());
        let requests = Arc::<Mutex<Vec<Request>>>::default();
        let log = requests.clone();
        let logged = move |request: Request| {
            let mut log = log.lock().unwrap();
            log.push(request.clone());
            answer(&request, log.len() - 1)
        };
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                // A client that hangs up is the test's to judge.
                let _ = match tls
                    .clone()
                    .map(|config| rustls::ServerConnection::new(config).unwrap())
                {
                    Some(session) => serve(rustls::StreamOwned::new(session, stream), &logged),
                    None => serve(stream, &logged),
                };
            }
        });
        Self { url, requests }
    }

    pub fn requests(&self) -> Vec<Request> {
        self.requests.lock().unwrap().clone()
    }

    /// The requests since the last call.
    pub fn take_requests(&self) -> Vec<Request> {
        std::mem::take(&mut self.requests.lock().unwrap())
    }
}

fn serve(stream: impl Read + Write, answer: &dyn Fn(Request) -> Answer) -> io::Result<()> {
    let mut stream = BufReader::new(stream);
    let lines =
        stream.by_ref().lines().take_while(|line| !line.as_ref().is_ok_and(String::is_empty));
    let lines: Vec<_> = lines.collect::<io::Result<_>>()?;
    let Some([method, target, _]) =
        lines.first().and_then(|line| <[_; 3]>::try_from(line.split(' ').collect::<Vec<_>>()).ok())
    else {
        return Ok(());
    };
    let headers = lines[1..].iter().filter_map(|line| line.split_once(": "));
    let headers: HashMap<_, _> =
        headers.map(|(name, value)| (name.to_lowercase(), value.to_string())).collect();
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let mut form = query.to_string();
    stream
        .by_ref()
        .take(headers.get("content-length").map_or(0, |n| n.parse().unwrap()))
        .read_to_string(&mut form)?;
    let body = form.clone();
    let decoded =
        |text: &str| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
    let form = form
        .split('&')
        .filter_map(|pair| pair.split_once('='))
        .map(|(key, value)| (decoded(key), decoded(value)));
    let text = match answer(Request {
        method: method.into(),
        path: path.into(),
        form: form.collect(),
        body,
        headers,
    }) {
        Answer::Reply(status, body) => {
            format!(
                "HTTP/1.1 {status} -\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{body}",
                body.len()
            )
        }
        Answer::Raw(text) => text,
        Answer::Hang => return io::copy(&mut stream, &mut io::sink()).map(drop),
    };
    stream.get_mut().write_all(text.as_bytes())?;
    stream.get_mut().flush()
}
