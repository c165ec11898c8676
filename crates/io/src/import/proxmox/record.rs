//! An object of the API whose fields vary by version, and Proxmox's `a,b=c` property strings.

use serde::Deserialize;
use serde_json::{Map, Value};

use crate::source::proxmox::as_number;

#[derive(Debug, Default, Clone, Deserialize)]
pub(super) struct Record(pub(super) Map<String, Value>);

impl Record {
    /// Empty if the field is absent.
    pub(super) fn text(&self, key: &str) -> &str {
        self.0.get(key).and_then(Value::as_str).unwrap_or_default()
    }

    pub(super) fn number(&self, key: &str) -> Option<f64> {
        self.0.get(key).and_then(as_number)
    }

    pub(super) fn flag(&self, key: &str) -> Option<bool> {
        self.number(key).map(|number| number != 0.0)
    }

    pub(super) fn is_set(&self, key: &str) -> bool {
        self.flag(key) == Some(true)
    }

    /// The texts in an array, or the items of a text with commas.
    pub(super) fn list(&self, key: &str) -> Vec<&str> {
        match self.0.get(key) {
            Some(Value::Array(items)) => items.iter().filter_map(Value::as_str).collect(),
            _ => self.text(key).split([',', ';', ' ']).filter(|item| !item.is_empty()).collect(),
        }
    }

    /// A nested object, which some versions give as a property string.
    pub(super) fn nested(&self, key: &str) -> Self {
        match self.0.get(key) {
            Some(Value::Object(fields)) => Self(fields.clone()),
            _ => Self::properties(self.text(key), ""),
        }
    }

    /// `local:vm-1-disk-0,size=8G`, with the item that has no key under `default`.
    pub(super) fn properties(text: &str, default: &str) -> Self {
        let pairs = text.split(',').map(|item| item.split_once('=').unwrap_or((default, item)));
        Self(pairs.map(|(key, value)| (key.trim().into(), value.trim().into())).collect())
    }
}
