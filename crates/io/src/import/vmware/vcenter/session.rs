//! Calls to a vCenter's SOAP API, between a login and a logout.

use std::fmt;

use super::xml::{Element, escaped, reference};
use crate::import::client::{Client, Reply, Request};
use crate::import::{Event, Server};
use crate::{Error, Result};

/// The oldest version of the API that has every property that is asked for.
const VERSION: &str = "urn:vim25/6.5";
/// How often one piece of work is begun again, after a login ran out or a page was lost.
const RESTARTS: usize = 3;

/// A user of a vCenter. The role Read-only is enough.
#[derive(Clone)]
pub struct Login {
    /// Such as `reader@vsphere.local`.
    pub user: String,
    /// It appears in no message.
    pub password: String,
}

impl fmt::Debug for Login {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Login").finish_non_exhaustive()
    }
}

/// Why a call brought no answer.
pub(super) enum Failure {
    /// The session has ended, and its views and pages with it.
    Expired,
    /// The server's own fault: its class, and what to tell the user.
    Refused(String, Error),
    TimedOut,
    Other(Error),
}

pub(super) type Called<T> = std::result::Result<T, Failure>;

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

pub(in crate::import::vmware) struct Session<'a> {
    client: Client<'a>,
    login: &'a Login,
    origin: &'a str,
    cookie: String,
    /// The references to the server's managers.
    content: Element,
}

/// Logs in, does the work, and logs out whatever came of it.
pub(in crate::import::vmware) fn with_session<T>(
    server: &Server,
    login: &Login,
    events: &mut dyn FnMut(Event),
    work: impl FnOnce(&mut Session, &mut dyn FnMut(Event)) -> Result<T>,
) -> Result<T> {
    let mut server = server.clone();
    server.secrets.extend([login.password.clone(), escaped(&login.password)]);
    // People paste the address of the web client.
    if server.prefix == "/ui" || server.prefix.starts_with("/ui/") {
        server.prefix.clear();
    }
    let client = server.connect(events);
    let mut session = Session {
        client,
        login,
        origin: &server.origin,
        cookie: String::new(),
        content: Element::default(),
    };
    let this = reference("_this", "ServiceInstance", "ServiceInstance");
    let content = session.call("RetrieveServiceContent", &this, events);
    session.content =
        content.map_err(|failure| session.error(failure))?.take("returnval").unwrap_or_default();
    session.log_in(events)?;
    let outcome = work(&mut session, events);
    if !matches!(
        session.call_on("sessionManager", "Logout", "", events),
        Ok(_) | Err(Failure::Expired)
    ) {
        events(Event::Warning("logging out failed, so the session stays until it runs out".into()));
    }
    outcome
}

impl Session<'_> {
    fn log_in(&mut self, events: &mut dyn FnMut(Event)) -> Result<()> {
        let Login { user, password } = self.login;
        let arguments = format!(
            "<userName>{}</userName><password>{}</password>",
            escaped(user),
            escaped(password)
        );
        self.call_on("sessionManager", "Login", &arguments, events)
            .map(drop)
            .map_err(|failure| self.error(failure))
    }

    /// Does some work, and begins it again if the session ends or a page is lost on the way.
    pub(super) fn renewing<T>(
        &mut self,
        events: &mut dyn FnMut(Event),
        mut work: impl FnMut(&mut Self, &mut dyn FnMut(Event)) -> Called<T>,
    ) -> Called<T> {
        for _ in 0..RESTARTS {
            match work(self, events) {
                Err(Failure::Expired) => {
                    events(Event::Retry(format!(
                        "{}: the session has ended; logging in again",
                        self.origin
                    )));
                    self.cookie.clear();
                    self.log_in(events)?;
                }
                Err(Failure::Refused(class, _)) if class == super::LOST_PAGE => {
                    events(Event::Retry(format!(
                        "{}: a page was lost; starting from the first",
                        self.origin
                    )));
                }
                outcome => return outcome,
            }
        }
        work(self, events)
    }

    pub(super) fn error(&self, failure: Failure) -> Error {
        let origin = self.origin;
        match failure {
            Failure::Refused(_, error) | Failure::Other(error) => error,
            Failure::Expired => Error::System(format!(
                "{origin}: the session keeps ending; check that no proxy drops its cookie"
            )),
            Failure::TimedOut => {
                Error::System(format!("{origin}: no answer in time; raise --timeout"))
            }
        }
    }

    /// One of the server's managers, such as `perfManager`.
    pub(super) fn manager(&self, name: &str) -> Result<&Element> {
        let lacks = || {
            Error::System(format!("{}: it has no {name}; give the URL of a vCenter", self.origin))
        };
        self.content.at(name).ok_or_else(lacks)
    }

    /// Calls a manager's method, and gives the response, whose children are the `returnval`s.
    pub(super) fn call_on(
        &mut self,
        manager: &str,
        method: &str,
        arguments: &str,
        events: &mut dyn FnMut(Event),
    ) -> Called<Element> {
        let this = self.manager(manager)?.as_argument("_this");
        self.call(method, &(this + arguments), events)
    }

    fn call(
        &mut self,
        method: &str,
        arguments: &str,
        events: &mut dyn FnMut(Event),
    ) -> Called<Element> {
        let body = format!(
            r#"<?xml version="1.0" encoding="UTF-8"?><soapenv:Envelope xmlns:soapenv="http://schemas.xmlsoap.org/soap/envelope/" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"><soapenv:Body><{method} xmlns="urn:vim25">{arguments}</{method}></soapenv:Body></soapenv:Envelope>"#
        );
        let mut headers =
            vec![("content-type", "text/xml; charset=utf-8"), ("soapaction", VERSION)];
        headers.extend((!self.cookie.is_empty()).then_some(("cookie", &*self.cookie)));
        let can_shrink = method == "QueryPerf";
        let request = Request {
            api: "/sdk",
            headers: &headers,
            body: Some(&body),
            can_shrink,
            ..Request::default()
        };
        let reply = self.client.send(&request, events)?;
        if can_shrink && reply.is_timeout() {
            return Err(Failure::TimedOut);
        }
        if !reply.cookies.is_empty() && (method == "Login" || self.cookie.is_empty()) {
            self.cookie = reply.cookies.join("; ");
        }
        self.response(method, &reply)
    }

    fn response(&self, method: &str, reply: &Reply) -> Called<Element> {
        let body = match Element::parse(&reply.body) {
            Ok(mut root) => root.take("Envelope").and_then(|mut envelope| envelope.take("Body")),
            Err(fault) if reply.status == 200 && reply.body.contains("Envelope") => {
                let text = format!(
                    "{}: the answer to {method} cannot be read ({fault}); try again",
                    self.origin
                );
                return Err(Error::System(self.client.scrub(&text)).into());
            }
            Err(_) => None,
        };
        match body.and_then(|body| body.children.into_iter().next()) {
            Some(fault) if fault.name == "Fault" => Err(self.fault(method, &fault)),
            Some(response) if reply.status == 200 => Ok(response),
            _ => Err(self.client.refusal(reply, None).into()),
        }
    }

    fn fault(&self, method: &str, fault: &Element) -> Failure {
        let detail = fault.at("detail").and_then(|detail| detail.children.first());
        let class = detail.map_or("", |detail| match &*detail.class {
            "" => detail.name.trim_end_matches("Fault"),
            class => class,
        });
        let advice = match class {
            "NotAuthenticated" if method != "Login" => return Failure::Expired,
            "InvalidLogin" => "check --user and the password",
            "NoPermission" => {
                "give the user the role Read-only on the vCenter, and let it propagate"
            }
            _ => "try again later",
        };
        let said = fault.text_at("faultstring").filter(|text| !text.is_empty()).unwrap_or(class);
        let said: String = self.client.scrub(said).chars().take(500).collect();
        let is_page = method == "ContinueRetrievePropertiesEx" && class == "InvalidArgument";
        let class = if is_page { super::LOST_PAGE } else { class };
        Failure::Refused(
            class.to_string(),
            Error::System(format!("{} refused {method} ({said}); {advice}", self.origin)),
        )
    }
}
