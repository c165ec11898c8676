//! The labels that the objects around a nested series give to it.

use std::rc::Rc;

use serde_json::value::RawValue;

use super::syntax::{Member, elements, members, text};
use crate::limits;

/// The most labels that one object gives to a series, and that are weighed for its name.
pub(super) const MOST_LABELS: usize = 256;

pub(super) struct Label {
    /// The keys that lead to it, joined by dots.
    pub(super) path: String,
    pub(super) value: String,
}

impl Label {
    /// The key under which a series lies, as `web` in `{"web": [...]}`.
    pub(super) fn of_key(depth: usize, key: &str) -> Self {
        Self { path: format!("key{depth}"), value: key.to_string() }
    }
}

/// The labels that one object gives to the series within it.
#[derive(Default)]
pub(super) struct Found {
    common: Vec<Rc<Label>>,
    /// Those from the elements of a list, by place.
    placed: Vec<Vec<Rc<Label>>>,
}

pub(super) fn among(members: &[&Member]) -> Found {
    let mut found = Found::default();
    members.iter().for_each(|(key, value)| found.gather(key, value, None));
    found
}

impl Found {
    /// The labels of a series. One with a place in a list takes those at the same place.
    pub(super) fn of(&self, place: Option<usize>) -> impl Iterator<Item = Rc<Label>> {
        let lists = match place {
            Some(place) => self.placed.get(place..=place).unwrap_or_default(),
            None => &self.placed[..self.placed.len().min(MOST_LABELS)],
        };
        self.common.iter().chain(lists.iter().flatten()).take(MOST_LABELS).cloned()
    }

    fn gather(&mut self, path: &str, value: &RawValue, place: Option<usize>) {
        if path.len() > limits::NAME_BYTES {
            return;
        }
        match value.get().as_bytes()[0] {
            b'{' => {
                let members = members(value).unwrap_or_default();
                match named_value(&members) {
                    Some((name, value)) => self.add(&format!("{path}.{name}"), &value, place),
                    None => members.iter().for_each(|(key, inner)| {
                        self.gather(&format!("{path}.{key}"), inner, place)
                    }),
                }
            }
            b'[' => {
                for (own, element) in elements(value).unwrap_or_default().into_iter().enumerate() {
                    // A tag, such as `host:web`.
                    match text(element)
                        .split_once([':', '='])
                        .filter(|_| element.get().starts_with('"'))
                    {
                        Some((key, value)) => self.add(&format!("{path}.{key}"), value, place),
                        None => self.gather(path, element, place.or(Some(own))),
                    }
                }
            }
            _ => self.add(path, &text(value), place),
        }
    }

    fn add(&mut self, path: &str, value: &str, place: Option<usize>) {
        // A path that ends in `/OWNER/providers/PROVIDER/metrics/METRIC` says both in one.
        if let Some((start, metric)) = value.rsplit_once("/metrics/").filter(|_| path == "id")
            && let Some((owner, _)) = start.rsplit_once("/providers/")
        {
            self.add("resource_name", owner.rsplit('/').next().unwrap_or(owner), place);
            return self.add("metric", metric, place);
        }
        if value.is_empty() || value.len() > limits::NAME_BYTES {
            return;
        }
        let list = match place {
            Some(place) => {
                self.placed.resize_with(self.placed.len().max(place + 1), Vec::new);
                &mut self.placed[place]
            }
            None => &mut self.common,
        };
        list.push(Rc::new(Label { path: path.to_string(), value: value.trim().to_string() }));
    }
}

/// `{"name": "host", "value": "web"}`
fn named_value(pair: &[Member]) -> Option<(String, String)> {
    let find = |keys: &[&str]| {
        pair.iter().find(|member| keys.contains(&&*member.0.to_lowercase())).map(|member| member.1)
    };
    let plain = |value: &RawValue| match members(value) {
        Ok(inner) => inner.last().map(|member| text(member.1).into_owned()),
        Err(_) => Some(text(value).into_owned()),
    };
    (pair.len() == 2).then(|| plain(find(&["name", "key"])?).zip(plain(find(&["value"])?)))?
}
