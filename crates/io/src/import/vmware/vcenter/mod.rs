//! A live vCenter, read over SOAP.

mod objects;
mod performance;
mod session;
mod xml;

use std::path::Path;

pub use self::performance::Archive;
pub(super) use self::performance::usage;
pub use self::session::Login;
pub(super) use self::session::with_session;
use self::session::{Called, Failure, Session};
use self::xml::{Element, escaped};
use super::inventory::Inventory;
use crate::error::invalid;
use crate::import::Event;
use crate::{Context, Error, Result, limits, source};

/// Objects on one page: few enough that a page comes within seconds.
const PAGE_OBJECTS: usize = 500;
/// Our own class of fault: a request for a page was repeated, and its token had been used.
const LOST_PAGE: &str = "LostPage";

pub(super) fn inventory(session: &mut Session, events: &mut dyn FnMut(Event)) -> Result<Inventory> {
    let found = session.renewing(events, |session, events| {
        let root = session.manager("rootFolder")?.as_argument("container");
        let kinds: String = objects::WANTED.iter().map(|(kind, _)| format!("<type>{kind}</type>")).collect();
        let arguments = format!("{root}{kinds}<recursive>true</recursive>");
        let mut response = session.call_on("viewManager", "CreateContainerView", &arguments, events)?;
        let view = response.take("returnval").unwrap_or_default().as_argument("obj");
        let through_view = r#"<skip>true</skip><selectSet xsi:type="TraversalSpec"><type>ContainerView</type><path>view</path></selectSet>"#;
        retrieve(session, objects::WANTED, &(view + through_view), events)
    });
    Ok(objects::inventory(&found.map_err(|failure| session.error(failure))?, events))
}

/// Every page of the properties of some objects, as the server's `objects` elements.
fn retrieve(
    session: &mut Session,
    wanted: &[(&str, &[&str])],
    start: &str,
    events: &mut dyn FnMut(Event),
) -> Called<Vec<Element>> {
    let properties = |(kind, paths): &(&str, &[&str])| {
        let paths: String = paths.iter().map(|path| format!("<pathSet>{path}</pathSet>")).collect();
        format!("<propSet><type>{kind}</type>{paths}</propSet>")
    };
    let mut arguments = format!(
        "<specSet>{}<objectSet>{start}</objectSet></specSet><options><maxObjects>{PAGE_OBJECTS}</maxObjects></options>",
        wanted.iter().map(properties).collect::<String>()
    );
    let (mut method, mut objects) = ("RetrievePropertiesEx", Vec::new());
    for _ in 0..limits::VCENTER_PAGES {
        let mut page = session
            .call_on("propertyCollector", method, &arguments, events)?
            .take("returnval")
            .unwrap_or_default();
        let token = page.take("token").filter(|token| !token.text.is_empty());
        if page.children.iter().any(is_unauthenticated) {
            return Err(Failure::Expired);
        }
        objects.append(&mut page.children);
        let Some(token) = token else { return Ok(objects) };
        if objects.len() > limits::VCENTER_OBJECTS {
            break;
        }
        (method, arguments) =
            ("ContinueRetrievePropertiesEx", format!("<token>{}</token>", escaped(&token.text)));
    }
    let (pages, objects) = (limits::VCENTER_PAGES, limits::VCENTER_OBJECTS);
    Err(Error::System(format!("the inventory is over the limit of {pages} pages or {objects} objects; log in as a user who sees less")).into())
}

/// An ended session may be told by each missing property, and not by a fault of the call.
fn is_unauthenticated(object: &Element) -> bool {
    let mut faults = object.all("missingSet").filter_map(|missing| missing.at("fault.fault"));
    faults.any(|fault| fault.class == "NotAuthenticated")
}

/// The inventory in a file of replies to `RetrievePropertiesEx`; `None` if the file is no XML.
pub(super) fn saved(context: &Context, path: &Path) -> Result<Option<Inventory>> {
    let Some(text) =
        (!path.is_dir()).then(|| source::text_if(context, path, '<')).transpose()?.flatten()
    else {
        return Ok(None);
    };
    let refusal = |fault: &dyn std::fmt::Display| {
        invalid!("{}: {fault}; give an RVTools export or the URL of a vCenter", path.display())
    };
    let root = Element::parse(&text)
        .map_err(|fault| refusal(&format!("this XML cannot be read: {fault}")))?;
    let page =
        |mut envelope: Element| envelope.take("Body")?.children.first_mut()?.take("returnval");
    let objects: Vec<_> =
        root.children.into_iter().filter_map(page).flat_map(|page| page.children).collect();
    if objects.is_empty() {
        return Err(refusal(&"this is no reply to RetrievePropertiesEx"));
    }
    Ok(Some(objects::inventory(&objects, &mut |event| {
        if let Event::Warning(text) = event {
            context.warn(text);
        }
    })))
}
