//! What stands for each secret. Equal secrets get equal marks and others do not, so in a replay two
//! users are still two, and two cursors are not a loop.

use std::collections::HashMap;
use std::sync::Mutex;

use axios_core::__private::lock;

use crate::cassette::secrets::MARK;

#[derive(Default)]
pub(super) struct Marks(Mutex<HashMap<String, usize>>);

impl Marks {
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
