//! A SOAP reply as a tree. Prefixes differ from server to server, so elements go by local name.

use quick_xml::Reader;
use quick_xml::escape::resolve_predefined_entity;
use quick_xml::events::{BytesStart, Event};

use crate::limits;

type Fault = Box<dyn std::error::Error>;

#[derive(Debug, Default)]
pub(super) struct Element {
    pub(super) name: String,
    /// Its `xsi:type`, without a prefix.
    pub(super) class: String,
    /// Its plain `type`, which is the kind of object that a reference leads to.
    pub(super) kind: String,
    pub(super) text: String,
    pub(super) children: Vec<Element>,
}

impl Element {
    /// A nameless element whose children are the documents in the text.
    pub(super) fn parse(text: &str) -> Result<Self, Fault> {
        let (mut reader, mut open, mut count) = (Reader::from_str(text), vec![Self::default()], 0);
        reader.config_mut().expand_empty_elements = true;
        loop {
            let depth = open.len() - 1;
            match reader.read_event()? {
                Event::Start(_) if depth == limits::NESTING || count == limits::XML_ELEMENTS => {
                    let (levels, elements) = (limits::NESTING, limits::XML_ELEMENTS);
                    return Err(format!(
                        "it is over the limit of {levels} levels or {elements} elements"
                    )
                    .into());
                }
                Event::Start(start) => {
                    open.push(Self::opened(&start)?);
                    count += 1;
                }
                Event::End(_) if depth > 0 => {
                    let closed = open.remove(depth);
                    open[depth - 1].children.push(closed);
                }
                Event::Text(text) => open[depth].text.push_str(&text.xml10_content()),
                Event::CData(text) => open[depth].text.push_str(&text),
                Event::GeneralRef(name) => match name.resolve_char_ref()? {
                    Some(character) => open[depth].text.push(character),
                    None => open[depth].text.push_str(
                        resolve_predefined_entity(&name).ok_or("it has an unknown entity")?,
                    ),
                },
                Event::Eof if depth == 0 => return Ok(open.remove(0)),
                Event::Eof | Event::End(_) => return Err("it is cut off".into()),
                _ => {}
            }
        }
    }

    fn opened(start: &BytesStart) -> Result<Self, Fault> {
        let mut element = Self { name: start.local_name().as_ref().to_string(), ..Self::default() };
        for attribute in start.attributes().with_checks(false) {
            let attribute = attribute?;
            let value = attribute.value.rsplit(':').next().unwrap_or_default();
            match (attribute.key.local_name().as_ref(), attribute.key.prefix()) {
                ("type", Some(_)) => value.clone_into(&mut element.class),
                ("type", None) => value.clone_into(&mut element.kind),
                _ => {}
            }
        }
        Ok(element)
    }

    pub(super) fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    /// The first element along a path such as `dasConfig.enabled`.
    pub(super) fn at(&self, path: &str) -> Option<&Self> {
        path.split('.').try_fold(self, |element, name| {
            element.children.iter().find(|child| child.name == name)
        })
    }

    pub(super) fn text_at(&self, path: &str) -> Option<&str> {
        self.at(path).map(|element| element.text.trim())
    }

    pub(super) fn number(&self) -> Option<f64> {
        self.text.trim().parse().ok().filter(|number: &f64| number.abs() <= 1e18)
    }

    pub(super) fn flag(&self) -> bool {
        matches!(self.text.trim(), "true" | "1")
    }

    /// Takes out the first child of this name.
    pub(super) fn take(&mut self, name: &str) -> Option<Self> {
        let position = self.children.iter().position(|child| child.name == name)?;
        Some(self.children.remove(position))
    }

    /// A reference to the object that this one refers to, under another name.
    pub(super) fn as_argument(&self, name: &str) -> String {
        reference(name, &self.kind, self.text.trim())
    }
}

pub(super) fn escaped(text: &str) -> String {
    quick_xml::escape::escape(text).into_owned()
}

pub(super) fn reference(name: &str, kind: &str, id: &str) -> String {
    format!(r#"<{name} type="{}">{}</{name}>"#, escaped(kind), escaped(id))
}
