//! Fixes the byte ranges of a resumed download, after redaction has changed the lengths of its parts.

use std::collections::HashMap;

use axios_core::HeaderValue;
use axios_core::header::{CONTENT_LENGTH, CONTENT_RANGE, IF_RANGE};

use super::entry::{Entry, Outcome};
use super::secrets::has_placeholder;

pub(super) fn realign(entries: &mut [Entry]) {
    // For each URL, the positions of an interrupted response and of the 206 responses that resumed it.
    let mut open: HashMap<String, Vec<usize>> = HashMap::new();
    for position in 0..entries.len() {
        let Entry { request, response: Some(response), outcome, .. } = &entries[position] else {
            continue;
        };
        let is_whole = matches!(outcome, Outcome::Whole);
        if response.status == 200 && !is_whole {
            open.insert(request.url.clone(), vec![position]);
        } else if response.status == 206 && request.headers.contains_key(IF_RANGE) {
            if let Some(parts) = open.get_mut(&request.url) {
                parts.push(position);
            }
            let is_last = is_whole && response.headers.get(CONTENT_RANGE).is_some_and(reaches_end);
            if is_last && let Some(parts) = open.remove(&request.url) {
                renumber(entries, &parts);
            }
        }
    }
}

fn reaches_end(range: &HeaderValue) -> bool {
    let Ok(range) = range.to_str() else { return false };
    let Some((_, rest)) = range.split_once('-') else { return false };
    let Some((last, length)) = rest.split_once('/') else { return false };
    let end = last.parse::<u64>().ok().and_then(|last| last.checked_add(1));
    end == length.parse().ok()
}

fn renumber(entries: &mut [Entry], parts: &[usize]) {
    let body = |part: &usize| {
        let response = entries[*part].response.as_ref();
        response.and_then(|response| response.body.clone()).unwrap_or_default()
    };
    let bodies: Vec<_> = parts.iter().map(body).collect();
    if !bodies.iter().any(|body| has_placeholder(body)) {
        return;
    }
    let total: usize = bodies.iter().map(|body| body.len()).sum();
    let mut start = 0;
    for (&part, body) in parts.iter().zip(bodies) {
        let Some(response) = &mut entries[part].response else { continue };
        response.headers.remove(CONTENT_LENGTH);
        if response.status == 206
            && let Ok(range) = format!("bytes {start}-{}/{total}", total - 1).try_into()
        {
            response.headers.insert(CONTENT_RANGE, range);
        }
        start += body.len();
    }
}
