/// Why a call failed. Several kinds share one of axios's codes; see [`Error::code`](super::Error::code).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// `validate_status` refused the status.
    Status,
    /// The body could not be decompressed or parsed.
    Decode,
    /// The response body, an event or a line is over its limit.
    ResponseTooLarge,
    /// The request body is over `max_body_length`.
    RequestTooLarge,
    /// A timeout ran out.
    Timeout,
    /// A token, a signal, a tag or a later duplicate cancelled the call.
    Cancelled,
    /// The call was refused because an equal one is in flight.
    Duplicate,
    /// The browser aborted the request, as it does when the page is left.
    Aborted,
    /// Nothing listens at the host and port.
    ConnectionRefused,
    /// The TLS handshake failed, or a certificate was refused.
    Tls,
    /// Any other transport fault, a cut body included.
    Network,
    /// There were more than `max_redirects` redirects.
    TooManyRedirects,
    /// A redirect could not be followed.
    Redirect,
    /// The URL is malformed or forbidden.
    InvalidUrl,
    /// An option has a bad value.
    BadOption,
    /// The adapter cannot honour an option.
    NotSupported,
    /// A file, or a stream given as a body, failed.
    Io,
    /// The user's own error, from [`Error::custom`](super::Error::custom).
    Custom,
    /// A [`CircuitBreaker`](crate::layer::CircuitBreaker) rejected the request.
    CircuitOpen,
}

impl ErrorKind {
    pub(crate) fn code(self) -> &'static str {
        match self {
            Self::Status | Self::Decode | Self::ResponseTooLarge => "ERR_BAD_RESPONSE",
            Self::RequestTooLarge => "ERR_BAD_REQUEST",
            Self::Timeout | Self::Aborted => "ECONNABORTED",
            Self::Cancelled | Self::Duplicate => "ERR_CANCELED",
            Self::ConnectionRefused => "ECONNREFUSED",
            Self::Tls | Self::Network => "ERR_NETWORK",
            Self::TooManyRedirects => "ERR_FR_TOO_MANY_REDIRECTS",
            Self::Redirect => "ERR_FR_REDIRECTION_FAILURE",
            Self::InvalidUrl => "ERR_INVALID_URL",
            Self::BadOption => "ERR_BAD_OPTION_VALUE",
            Self::NotSupported => "ERR_NOT_SUPPORT",
            Self::Io => "ERR_IO",
            Self::Custom => "ERR_CUSTOM",
            Self::CircuitOpen => "ERR_CIRCUIT_OPEN",
        }
    }
}

/// How far a failed call got.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Stage {
    /// The request certainly never left, so sending it again is safe.
    NotSent,
    /// The request may have reached the server, and the error holds no response.
    Sent,
    /// A response came, and [`Error::response`](super::Error::response) holds it.
    Responded,
}
