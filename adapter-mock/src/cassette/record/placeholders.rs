//! Assigns a numbered placeholder to each secret. Different secrets get different placeholders, so that a
//! replay still tells two users apart, and does not mistake two pagination cursors for a loop.

use std::collections::HashMap;
use std::sync::Mutex;

use axios_core::__private::lock;

use crate::cassette::secrets::MARK;

#[derive(Default)]
pub(super) struct Placeholders(Mutex<HashMap<String, usize>>);

impl Placeholders {
    pub(super) fn of(&self, secret: &str) -> String {
        if secret.starts_with(MARK) {
            return secret.to_owned();
        }
        let mut numbers = lock(&self.0);
        let next = numbers.len() + 1;
        let number = numbers.entry(secret.to_owned()).or_insert(next);
        format!("{MARK}-{number}")
    }
}
