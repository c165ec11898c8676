//! Where a server is, and the credentials for it.

use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use base64::Engine;
use ureq::http::{HeaderMap, HeaderName, HeaderValue, Uri};
use ureq::tls::{Certificate, PemItem};

use crate::Result;
use crate::error::invalid;

/// Where a server is, and how to talk to it.
///
/// Redirects are followed only within the same scheme, host and port. Secrets are taken out of
/// every message, even where the server repeats them.
///
/// ```
/// use std::time::Duration;
///
/// let server = stochpack_io::import::Server::new("https://metrics.example.com/prometheus")?
///     .with_bearer_token("s3cret")?
///     .with_header("X-Scope-OrgID", "shop")?
///     .with_timeout(Duration::from_secs(30))
///     .with_retries(5);
/// assert!(!format!("{server:?}").contains("s3cret"));
/// # Ok::<(), stochpack_io::Error>(())
/// ```
#[derive(Clone)]
pub struct Server {
    /// The scheme, host and port.
    pub(super) origin: String,
    pub(super) prefix: String,
    pub(super) is_local: bool,
    pub(super) headers: HeaderMap,
    pub(super) secrets: Vec<String>,
    pub(super) authorities: Vec<Certificate<'static>>,
    pub(super) timeout: Duration,
    pub(super) retries: u32,
}

impl fmt::Debug for Server {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Server").field("origin", &self.origin).finish_non_exhaustive()
    }
}

impl Server {
    /// A server at this URL, which may end in a path prefix. Each request has two minutes, and is
    /// retried three times.
    pub fn new(url: &str) -> Result<Self> {
        // The URL is not repeated in these messages, as it may hold a secret.
        let uri = url
            .trim()
            .parse::<Uri>()
            .ok()
            .filter(|uri| matches!(uri.scheme_str(), Some("http" | "https")));
        let uri = uri.ok_or_else(|| {
            invalid!(
                "the URL cannot be read; write it like https://HOST:PORT or https://HOST/PREFIX"
            )
        })?;
        let (scheme, authority) =
            (uri.scheme_str().unwrap_or_default(), uri.authority().map_or("", |a| a.as_str()));
        if authority.contains('@') || uri.query().is_some() {
            return Err(invalid!(
                "the URL must have no user, password or query; give secrets in the environment or in a file"
            ));
        }
        let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
        Ok(Self {
            origin: format!("{scheme}://{authority}"),
            prefix: uri.path().trim_end_matches('/').to_string(),
            is_local: host == "localhost"
                || host.parse().is_ok_and(|address: IpAddr| address.is_loopback()),
            headers: HeaderMap::new(),
            secrets: Vec::new(),
            authorities: Vec::new(),
            timeout: Duration::from_secs(120),
            retries: 3,
        })
    }

    /// Sends a header whose value is no secret.
    pub fn with_header(mut self, name: &str, value: &str) -> Result<Self> {
        let name = HeaderName::try_from(name.trim()).map_err(|_| {
            invalid!("a header's name is not valid; write it like 'X-Scope-OrgID: shop'")
        })?;
        let value = HeaderValue::try_from(value.trim()).map_err(|_| {
            invalid!("the value for the {name} header must be one line of text; correct it")
        })?;
        self.headers.insert(name, value);
        Ok(self)
    }

    /// Sends a header whose value never appears in a message.
    pub fn with_secret_header(mut self, name: &str, value: &str) -> Result<Self> {
        // A server may repeat only the part after `Bearer ` or `TOKENID=`.
        let tail = value.trim().trim_end_matches('=').rsplit([' ', '=']).next().unwrap_or_default();
        self.secrets.extend([value.trim(), tail].map(String::from));
        self.with_header(name, value)
    }

    /// Authenticates with a bearer token.
    pub fn with_bearer_token(self, token: &str) -> Result<Self> {
        self.with_secret_header("Authorization", &format!("Bearer {}", token.trim()))
    }

    /// Authenticates with a user and a password.
    pub fn with_basic_auth(mut self, user: &str, password: &str) -> Result<Self> {
        self.secrets.push(password.to_string());
        let encoded =
            base64::engine::general_purpose::STANDARD.encode(format!("{user}:{password}"));
        self.with_secret_header("Authorization", &format!("Basic {encoded}"))
    }

    /// Authenticates with a Proxmox API token, `USER@REALM!TOKENID=SECRET`.
    pub fn with_proxmox_token(self, token: &str) -> Result<Self> {
        let token = token.trim().trim_start_matches("PVEAPIToken=");
        if !token.split_once('=').is_some_and(|(id, _)| id.contains('@') && id.contains('!')) {
            return Err(invalid!("the Proxmox token must be whole: USER@REALM!TOKENID=SECRET"));
        }
        self.with_secret_header("Authorization", &format!("PVEAPIToken={token}"))
    }

    /// Trusts the certificate authorities in this PEM text, in place of the public ones.
    pub fn with_authorities(mut self, pem: &[u8]) -> Result<Self> {
        for item in ureq::tls::parse_pem(pem) {
            if let Ok(PemItem::Certificate(certificate)) = item {
                self.authorities.push(certificate);
            }
        }
        if self.authorities.is_empty() {
            return Err(invalid!("the CA file holds no certificate; give one in PEM form"));
        }
        Ok(self)
    }

    /// Sets how long one request may take, from connecting to the last byte.
    #[must_use]
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// Sets how often a request is made again after a failure that may pass.
    #[must_use]
    pub fn with_retries(mut self, retries: u32) -> Self {
        self.retries = retries;
        self
    }
}
