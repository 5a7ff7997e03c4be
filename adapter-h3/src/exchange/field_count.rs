//! Counts the fields in a QPACK field section without decoding them (RFC 9204, section 4.5).

/// Returns the number of fields, or `None` if the section is malformed or uses post-base indexes into the
/// dynamic table.
pub(super) fn count_fields(mut section: &[u8]) -> Option<usize> {
    let rest = &mut section;
    // Skip the section's prefix: the Required Insert Count and the Base.
    take_integer(rest, 8)?;
    take_integer(rest, 7)?;
    let mut count = 0;
    while let Some(first) = rest.first() {
        match first.leading_zeros() {
            // An indexed field line.
            0 => drop(take_integer(rest, 6)?),
            // A literal value with an indexed name.
            1 => {
                take_integer(rest, 4)?;
                skip_string(rest, 7)?;
            }
            // A literal name and a literal value.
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

/// Reads a prefixed integer, which starts in the low `bits` bits of the first byte. No integer in a valid
/// field section needs more than four further bytes.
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
