//! Counting a head's fields without decoding them: section 4.5 of RFC 9204.

/// Returns `None` if the section is malformed, or uses the dynamic table's newest entries.
pub(super) fn count_fields(mut section: &[u8]) -> Option<usize> {
    let rest = &mut section;
    // The required insert count and the base.
    take_integer(rest, 8)?;
    take_integer(rest, 7)?;
    let mut count = 0;
    while let Some(first) = rest.first() {
        match first.leading_zeros() {
            // An indexed field.
            0 => drop(take_integer(rest, 6)?),
            // An indexed name, and a value.
            1 => {
                take_integer(rest, 4)?;
                skip_string(rest, 7)?;
            }
            // A name and a value.
            2 => {
                skip_string(rest, 3)?;
                skip_string(rest, 7)?;
            }
            _ => return None,
        }
        count += 1;
    }
    Some(count)
}

/// An integer that begins in the last `bits` of a byte. None in a valid head needs over four more bytes.
fn take_integer(rest: &mut &[u8], bits: u32) -> Option<usize> {
    let mask = (1 << bits) - 1;
    let mut value = usize::from(*rest.split_off_first()?) & mask;
    if value < mask {
        return Some(value);
    }
    for shift in [0, 7, 14, 21] {
        let byte = *rest.split_off_first()?;
        value += usize::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(value);
        }
    }
    None
}

fn skip_string(rest: &mut &[u8], bits: u32) -> Option<()> {
    let size = take_integer(rest, bits)?;
    rest.split_off(..size).map(drop)
}
