/// Why a call failed. Several kinds share one of axios's codes; see [`Error::code`](super::Error::code).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// `validate_status` rejected the status.
    Status,
    /// The body could not be decompressed or parsed.
    Decode,
    /// The response body, or one server-sent event, streamed line or WebSocket message, is over its size
    /// limit.
    ResponseTooLarge,
    /// The request body is over `max_body_length`.
    RequestTooLarge,
    /// A timeout expired.
    Timeout,
    /// The call was cancelled: by a cancel token, by an abort signal, through its tag, or by a later
    /// identical call.
    Cancelled,
    /// The call was rejected because an identical one is in flight.
    Duplicate,
    /// The browser aborted the request, for example because the user left the page.
    Aborted,
    /// The connection was refused: nothing is listening at the host and port.
    ConnectionRefused,
    /// The TLS handshake failed, or a certificate was rejected.
    Tls,
    /// Any other network failure, including a truncated body.
    Network,
    /// There were more than `max_redirects` redirects.
    TooManyRedirects,
    /// A redirect could not be followed.
    Redirect,
    /// The URL is malformed or forbidden.
    InvalidUrl,
    /// An option has an invalid value.
    BadOption,
    /// The adapter does not support an option.
    NotSupported,
    /// Reading or writing a file failed, or a stream used as a request body returned an error.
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
    /// The request was definitely not sent, so sending it again is safe.
    NotSent,
    /// The request may have reached the server, and the error holds no response.
    Sent,
    /// A response arrived, and [`Error::response`](super::Error::response) returns it.
    Responded,
}
