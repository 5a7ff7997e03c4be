//! What stands in for tokio's runtime when it is not compiled in.

pub(crate) fn is_entered() -> bool {
    false
}
