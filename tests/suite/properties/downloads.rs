//! Whatever the server does, a download either saves one complete version of the file or keeps the old file.

use std::fs;
use std::sync::Mutex;

use axios::mock::{MockReply, MockRequest};
use futures::executor::block_on;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::rig::*;

/// What the server does with one request.
#[derive(Clone, Copy, Debug)]
struct Turn {
    changes_file: bool,
    habit: Habit,
    ignores_if_range: bool,
    is_chunked: bool,
    cuts_after: Option<usize>,
}

#[derive(Clone, Copy, Debug)]
enum Habit {
    Proper,
    IgnoresRange,
    RangeAs200,
    WholeAs206,
    /// The server sends at most this many bytes.
    Short(usize),
    /// The response's range starts this many bytes away from the requested offset.
    Shifted(isize),
    Status(u16),
    Unreachable,
}

prop_compose! {
    fn turn()(
        changes_file in prop::bool::weighted(0.1),
        habit in prop_oneof![
            4 => select(vec![Habit::Proper, Habit::IgnoresRange, Habit::RangeAs200, Habit::WholeAs206]),
            1 => (1..30_usize).prop_map(Habit::Short),
            1 => (-9..9_isize).prop_map(Habit::Shifted),
            2 => select(vec![202, 204, 304, 400, 404, 412, 416, 429, 503]).prop_map(Habit::Status),
            1 => Just(Habit::Unreachable),
        ],
        [ignores_if_range, is_chunked] in any::<[bool; 2]>(),
        cuts_after in prop::option::weighted(0.6, 0..40_usize),
    ) -> Turn {
        Turn { changes_file, habit, ignores_if_range, is_chunked, cuts_after }
    }
}

/// Returns the file's content for a user and version. All files have the same length, and no part in common.
fn file(user: &str, version: usize) -> String {
    (0..10).map(|part| format!("{user}{version:02}{part}")).collect()
}

fn answer(request: &MockRequest, turn: Turn, version: usize, tag_form: &str) -> MockReply {
    let file = file(request.header("x-api-key").unwrap(), version);
    let tag = tag_form.replace('N', &version.to_string());
    let is_current = turn.ignores_if_range || request.header("if-range") == Some(&tag);
    let asked =
        request.header("range").and_then(|range| range[6..range.len() - 1].parse::<usize>().ok());
    let from = asked.filter(|_| is_current);
    let (status, range) = match (turn.habit, from) {
        (Habit::Unreachable, _) => return MockReply::network_error(),
        // In response to a request without `Range`, a 202 or 204 would mean that the file is empty.
        (Habit::Status(202 | 204), _) if asked.is_none() => return 503.into(),
        (Habit::Status(status), _) => return MockReply::new(status).body("<html>"),
        (Habit::WholeAs206, _) => (206, Some(0..file.len())),
        (Habit::Short(most), _) => {
            (206, Some(from.unwrap_or(0)..file.len().min(from.unwrap_or(0) + most)))
        }
        (Habit::IgnoresRange, _) | (_, None) => (200, None),
        (Habit::RangeAs200, Some(from)) => (200, Some(from..file.len())),
        (Habit::Shifted(by), Some(from)) => (206, Some(from.saturating_add_signed(by)..file.len())),
        (Habit::Proper, Some(from)) => (206, Some(from..file.len())),
    };
    let mut reply = MockReply::new(status).header("etag", tag);
    if let Some(range) = &range {
        if range.is_empty() {
            return MockReply::new(416).header("content-range", format!("bytes */{}", file.len()));
        }
        reply = reply.header(
            "content-range",
            format!("bytes {}-{}/{}", range.start, range.end - 1, file.len()),
        );
    }
    let body = &file[range.unwrap_or(0..file.len())];
    if !turn.is_chunked {
        reply = reply.header("content-length", body.len());
    }
    let sent = body[..body.len().min(turn.cuts_after.unwrap_or(usize::MAX))].to_owned();
    let reply = reply.chunks([sent], ms(0));
    if turn.cuts_after.is_some() { reply.cut() } else { reply }
}

properties! {
    #[test]
    fn a_download_is_right_or_leaves_the_file_untouched(
        turns in vec(turn(), 1..16),
        users in vec(select(vec!["a", "a", "b"]), 1..4),
        tag_form in select(vec!["\"N\"", "\"N\"", "N", "W/\"N\""]),
    ) {
        let ((api, mock), folder) = (mocked(), tempfile::tempdir().unwrap());
        let server = Mutex::new((turns.into_iter(), 0));
        mock.on_get("/f").reply_with(move |request| {
            let (turns, version) = &mut *server.lock().unwrap();
            let proper = Turn { changes_file: false, habit: Habit::Proper, ignores_if_range: false, is_chunked: false, cuts_after: None };
            let turn = turns.next().unwrap_or(proper);
            *version += usize::from(turn.changes_file);
            answer(request, turn, *version, tag_form)
        });
        let path = folder.path().join("file");
        for user in users {
            fs::write(&path, "old").unwrap();
            let outcome = block_on(api.get("/f").header("x-api-key", user).download(&path).send());
            let content = fs::read_to_string(&path).unwrap();
            match outcome {
                Ok(size) => prop_assert!(size == 40 && (0..16).any(|version| content == file(user, version)), "{content}"),
                Err(_) => prop_assert_eq!(content, "old"),
            }
        }
    }
}
