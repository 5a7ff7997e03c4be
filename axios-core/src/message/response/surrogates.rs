//! Repairs unpaired UTF-16 surrogates in JSON. JavaScript produces them when it truncates a string in the
//! middle of a character.

const ESCAPE_LEN: usize = r"\ud83d".len();

/// Returns a copy of `json` with each unpaired surrogate escape replaced by U+FFFD, or `None` if there are
/// none. Byte offsets do not change.
pub(super) fn repair(json: &[u8]) -> Option<Box<[u8]>> {
    let mut repaired: Option<Box<[u8]>> = None;
    let mut at = 0;
    while let Some(rest) = json.get(at..)
        && let Some(gap) = rest.iter().position(|&byte| byte == b'\\')
    {
        at += gap;
        at += match (unit(json, at), unit(json, at + ESCAPE_LEN)) {
            (Some(0xD800..0xDC00), Some(0xDC00..0xE000)) => 2 * ESCAPE_LEN,
            (Some(0xD800..0xE000), _) => {
                let copy = repaired.get_or_insert_with(|| json.into());
                copy[at..at + ESCAPE_LEN].copy_from_slice(br"\ufffd");
                ESCAPE_LEN
            }
            // Skip the escaped character too. It may be a backslash, which must not start another escape.
            _ => 2,
        };
    }
    repaired
}

/// Returns the UTF-16 code unit of the `\uXXXX` escape at offset `at`, if there is one.
fn unit(json: &[u8], at: usize) -> Option<u16> {
    let digits = json.get(at..at + ESCAPE_LEN)?.strip_prefix(br"\u")?;
    u16::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_lone_halves_are_replaced() {
        for (json, repaired) in [
            (r"\ud83d\ude00 \u00e9 \\ud83d \ud8 \", None),
            (r"a\ud83d", Some(r"a\ufffd")),
            (r"\uDE00\uD83D\n", Some(r"\ufffd\ufffd\n")),
            (r"\ud83d\ud83d\ude00", Some(r"\ufffd\ud83d\ude00")),
            (r"\\\ud83d\u0041", Some(r"\\\ufffd\u0041")),
        ] {
            assert_eq!(
                super::repair(json.as_bytes()).as_deref(),
                repaired.map(str::as_bytes),
                "{json}"
            );
        }
    }
}
