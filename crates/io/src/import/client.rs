//! Read-only HTTP requests, with timeouts, retries, and secrets that stay secret.

use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use ureq::http::Response;
use ureq::tls::{RootCerts, TlsConfig};
use ureq::{Agent, Body};

use super::{Event, Server};
use crate::{Error, Result, limits};

const FIRST_WAIT: Duration = Duration::from_millis(500);
const LONGEST_WAIT: Duration = Duration::from_secs(60);
const GATEWAY_TIMEOUT: u16 = 504;
/// How many characters of a server's reason are shown from its start, and from its end.
const REASON_ENDS: usize = 250;
const REDIRECTS: usize = 5;
/// Proxies refuse long URLs, so a longer query is sent as a form.
const LONGEST_QUERY: usize = 4000;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

impl Server {
    pub(super) fn connect(&self, events: &mut dyn FnMut(Event)) -> Client<'_> {
        if self.origin.starts_with("http:") && !self.is_local && !self.secrets.is_empty() {
            events(Event::Warning(format!("secrets go to {} unencrypted; use https", self.origin)));
        }
        let roots = match &self.authorities[..] {
            [] => RootCerts::WebPki,
            own => RootCerts::new_with_certs(own),
        };
        // Newer rustls prefers aws-lc-rs, which needs cmake on some targets. ring needs only cc.
        #[allow(deprecated)]
        let crypto = Arc::new(rustls::crypto::ring::default_provider());
        let mut config = Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .timeout_global(Some(self.timeout))
            .user_agent(concat!("stochpack/", env!("CARGO_PKG_VERSION")))
            .tls_config(
                TlsConfig::builder()
                    .root_certs(roots)
                    .unversioned_rustls_crypto_provider(crypto)
                    .build(),
            );
        if self.is_local {
            config = config.proxy(None);
        }
        Client { server: self, agent: config.build().new_agent() }
    }
}

pub(super) struct Client<'a> {
    server: &'a Server,
    agent: Agent,
}

pub(super) struct Reply {
    pub(super) status: u16,
    pub(super) body: String,
    /// The `NAME=VALUE` of each cookie that it sets.
    pub(super) cookies: Vec<String>,
    retry_after: Option<Duration>,
}

/// One request. It is a GET unless it has a body, or a form too long for a URL.
#[derive(Default)]
pub(super) struct Request<'a> {
    /// The start of the path, which users may have put in the URL already.
    pub(super) api: &'a str,
    pub(super) path: &'a str,
    pub(super) form: &'a [(&'a str, &'a str)],
    /// Sent beside the server's own. A body needs its `content-type` here.
    pub(super) headers: &'a [(&'a str, &'a str)],
    pub(super) body: Option<&'a str>,
    /// Whether the caller would rather ask for less than ask again when the server is slow. A
    /// timeout then comes back at once, as a reply that [`Reply::is_timeout`].
    pub(super) can_shrink: bool,
}

/// Why a request brought no reply.
struct Fault {
    text: String,
    kind: FaultKind,
}

#[derive(Clone, Copy, PartialEq)]
enum FaultKind {
    Lasting,
    /// Trying again may help.
    Passing,
    Timeout,
}

impl Reply {
    /// Whether a proxy, or Prometheus, gave up waiting for the answer.
    pub(super) fn is_timeout(&self) -> bool {
        self.status == GATEWAY_TIMEOUT || self.status == 503 && self.body.contains("timed out")
    }

    /// Proxmox passes on 595 to 597 when one node cannot reach another.
    fn may_pass(&self) -> bool {
        matches!(self.status, 408 | 429 | 502..=504 | 595..=597)
    }

    fn timeout() -> Self {
        Self {
            status: GATEWAY_TIMEOUT,
            body: String::new(),
            cookies: Vec::new(),
            retry_after: None,
        }
    }
}

pub(super) fn escaped(text: &str) -> String {
    utf8_percent_encode(text, ESCAPED).to_string()
}

impl Client<'_> {
    /// A GET of `api` and `path`, as in [`Self::send`].
    pub(super) fn request(
        &self,
        api: &str,
        path: &str,
        form: &[(&str, &str)],
        events: &mut dyn FnMut(Event),
    ) -> Result<Reply> {
        self.send(&Request { api, path, form, ..Request::default() }, events)
    }

    /// Makes a request, again if need be, and gives the last reply whatever its status.
    pub(super) fn send(&self, request: &Request, events: &mut dyn FnMut(Event)) -> Result<Reply> {
        let Server { origin, retries, .. } = self.server;
        let mut tries = 0;
        loop {
            let (reason, asked) = match self.follow(request) {
                Ok(reply) if request.can_shrink && reply.is_timeout() => return Ok(reply),
                Ok(reply) if tries == *retries || !reply.may_pass() => return Ok(reply),
                Ok(reply) => (format!("HTTP {}", reply.status), reply.retry_after),
                Err(fault) if request.can_shrink && fault.kind == FaultKind::Timeout => {
                    return Ok(Reply::timeout());
                }
                Err(fault) if fault.kind != FaultKind::Lasting && tries < *retries => {
                    (fault.text, None)
                }
                Err(fault) => {
                    return Err(Error::System(self.scrub(&format!("{origin}: {}", fault.text))));
                }
            };
            let wait =
                asked.unwrap_or_default().max(FIRST_WAIT * (1 << tries.min(10))).min(LONGEST_WAIT);
            let reason = reason.split_once("; ").map_or(&*reason, |(what, _)| what);
            events(Event::Retry(
                self.scrub(&format!("{origin}: {reason}; trying again in {wait:?}")),
            ));
            std::thread::sleep(wait);
            tries += 1;
        }
    }

    fn follow(&self, request: &Request) -> std::result::Result<Reply, Fault> {
        let lasting = |text: String| Fault { text, kind: FaultKind::Lasting };
        let (Server { origin, prefix, .. }, Request { api, path, .. }) = (self.server, request);
        let prefix = prefix.split_once(api).map_or(&**prefix, |(before, _)| before);
        let mut url = format!("{origin}{prefix}{api}{path}");
        let pair = |(key, value): &(&str, &str)| format!("{key}={}", escaped(value));
        let form = request.form.iter().map(pair).collect::<Vec<_>>().join("&");
        let (mut headers, mut body) = (request.headers.to_vec(), request.body);
        if form.len() > LONGEST_QUERY {
            headers.push(("content-type", "application/x-www-form-urlencoded"));
            body = Some(&form);
        } else if !form.is_empty() {
            url = format!("{url}?{form}");
        }
        for _ in 0..=REDIRECTS {
            let response = self.run(&url, &headers, body).map_err(|error| self.fault(error))?;
            let location = response.headers().get("location").and_then(|value| value.to_str().ok());
            let Some(location) = location.filter(|_| response.status().is_redirection()) else {
                return self.receive(response);
            };
            let path = location.strip_prefix(&self.server.origin).unwrap_or(location);
            if !path.starts_with('/') || path.starts_with("//") {
                let target =
                    location.split(['?', '#']).next().and_then(|target| target.rsplit('@').next());
                return Err(lasting(format!(
                    "it redirects to {}, which is not followed; if you trust that address, give it as the URL",
                    target.unwrap_or_default()
                )));
            }
            url = format!("{}{path}", self.server.origin);
        }
        Err(lasting(format!("it redirects more than {REDIRECTS} times; check the URL")))
    }

    fn run(
        &self,
        url: &str,
        headers: &[(&str, &str)],
        body: Option<&str>,
    ) -> std::result::Result<Response<Body>, ureq::Error> {
        let mut request = ureq::http::Request::builder().uri(url);
        for (name, value) in &self.server.headers {
            request = request.header(name, value);
        }
        for &(name, value) in headers {
            request = request.header(name, value);
        }
        match body {
            Some(body) => self.agent.run(request.method("POST").body(body)?),
            None => self.agent.run(request.body(())?),
        }
    }

    fn receive(&self, response: Response<Body>) -> std::result::Result<Reply, Fault> {
        let status = response.status().as_u16();
        let retry_after = response
            .headers()
            .get("retry-after")
            .and_then(|value| value.to_str().ok()?.parse().ok());
        let cookies = response.headers().get_all("set-cookie").iter();
        let cookies = cookies.filter_map(|cookie| cookie.to_str().ok()?.split(';').next());
        let cookies = cookies.map(String::from).collect();
        let mut bytes = Vec::new();
        let read = response
            .into_body()
            .into_reader()
            .take(limits::DOCUMENT_BYTES + 1)
            .read_to_end(&mut bytes);
        if read.map_err(|error| self.fault(error.into()))? as u64 > limits::DOCUMENT_BYTES {
            return Err(Fault {
                text: "the reply is over the limit of 1 GiB; ask for fewer series".into(),
                kind: FaultKind::Lasting,
            });
        }
        let body = String::from_utf8(bytes)
            .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned());
        // With no Content-Length, only the JSON itself shows that it was cut off.
        if status == 200
            && serde_json::from_str::<serde::de::IgnoredAny>(&body)
                .is_err_and(|error| error.is_eof())
        {
            return Err(Fault { text: CUT_OFF.into(), kind: FaultKind::Passing });
        }
        Ok(Reply { status, body, cookies, retry_after: retry_after.map(Duration::from_secs) })
    }

    fn fault(&self, error: ureq::Error) -> Fault {
        let is_tls = match &error {
            ureq::Error::Io(error) => {
                error.get_ref().is_some_and(|inner| inner.is::<rustls::Error>())
            }
            other => matches!(other, ureq::Error::Rustls(_) | ureq::Error::Tls(_)),
        };
        let (text, kind) = match error {
            error if is_tls => (
                format!(
                    "TLS failed ({error}); check the host's name, and give its CA with --ca-file"
                ),
                FaultKind::Lasting,
            ),
            ureq::Error::Timeout(_) => (
                format!(
                    "no answer within {:?}; raise --timeout, or ask for less",
                    self.server.timeout
                ),
                FaultKind::Timeout,
            ),
            ureq::Error::Io(error) if error.kind() == std::io::ErrorKind::UnexpectedEof => {
                (CUT_OFF.into(), FaultKind::Passing)
            }
            ureq::Error::Io(error) => {
                (format!("the connection failed ({error}); check the URL"), FaultKind::Passing)
            }
            error => (format!("the request failed ({error}); check the URL"), FaultKind::Lasting),
        };
        Fault { text, kind }
    }

    /// The text without any secret.
    pub(super) fn scrub(&self, text: &str) -> String {
        let mut secrets: Vec<_> =
            self.server.secrets.iter().filter(|secret| !secret.is_empty()).collect();
        secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        secrets.into_iter().fold(text.to_string(), |text, secret| {
            text.replace(secret, "***").replace(&escaped(secret), "***")
        })
    }

    /// The error for a reply that is not the one asked for. `said` is the server's own reason.
    pub(super) fn refusal(&self, reply: &Reply, said: Option<&str>) -> Error {
        let body = reply.body.trim();
        let said = match said {
            Some(said) => self.scrub(said),
            None if body.starts_with('<') => {
                let title = body.split_once("<title>").and_then(|(_, rest)| rest.split_once('<'));
                self.scrub(&format!(
                    "an HTML page{}",
                    title.map(|(title, _)| format!(", \"{}\"", title.trim())).unwrap_or_default()
                ))
            }
            None => self.scrub(body),
        };
        let said = shortened(&said);
        let advice = match reply.status {
            400 | 422 => "check the query",
            401 => "check the token or the password",
            403 => "check the permissions of the token or the user",
            429 | 500.. => "try again later, or with more --retries",
            _ => "check the URL and its path prefix",
        };
        let detail = if said.is_empty() { said } else { format!(" ({said})") };
        let url = format!("{}{}", self.server.origin, self.scrub(&self.server.prefix));
        let text = format!("{url} answered HTTP {}{detail}; {advice}", reply.status);
        if reply.status == 400 { Error::Invalid(text) } else { Error::System(text) }
    }
}

/// Keeps both ends: VictoriaMetrics repeats the whole query before it gives the reason.
fn shortened(text: &str) -> String {
    let starts: Vec<_> = text.char_indices().map(|(start, _)| start).collect();
    if starts.len() <= 2 * REASON_ENDS {
        return text.to_string();
    }
    format!("{} … {}", &text[..starts[REASON_ENDS]], &text[starts[starts.len() - REASON_ENDS]..])
}

const CUT_OFF: &str = "the reply was cut off; check the network and any proxy";
