//! Signs requests to S3 with AWS Signature Version 4, through the aws-sigv4 crate.

use std::time::SystemTime;

use aws_credential_types::Credentials;
use aws_sigv4::http_request::{
    PayloadChecksumKind, PercentEncodingMode, SignableBody, SignableRequest, SigningSettings,
    UriPathNormalizationMode, sign,
};
use aws_sigv4::sign::v4::SigningParams;
use axios::adapter::Reply;
use axios::layer::{HopLayer, NextHop};
use axios::{BoxFuture, Error, HeaderValue, Request, Result};

/// Add it with `hop_layer`, after any other that changes headers. It signs each retry and redirect afresh, and
/// only those on the base URL's origin.
pub struct SigV4 {
    pub credentials: Credentials,
    pub region: String,
}

impl SigV4 {
    fn signed(&self, request: &Request, now: SystemTime) -> Result<Request> {
        // Other AWS services use the default settings.
        let mut settings = SigningSettings::default();
        settings.percent_encoding_mode = PercentEncodingMode::Single;
        settings.uri_path_normalization_mode = UriPathNormalizationMode::Disabled;
        settings.payload_checksum_kind = PayloadChecksumKind::XAmzSha256;
        let identity = self.credentials.clone().into();
        let params = SigningParams::builder().identity(&identity).region(&self.region).name("s3");
        let params = params.time(now).settings(settings).build().map_err(Error::custom)?;

        let body = match request.body().as_bytes() {
            Some(bytes) => SignableBody::Bytes(bytes),
            None => SignableBody::UnsignedPayload,
        };
        let headers = request.headers().iter();
        let headers =
            headers.filter_map(|(name, value)| Some((name.as_str(), value.to_str().ok()?)));
        let url = request.url().to_string();
        let signable = SignableRequest::new(request.method().as_str(), url, headers, body);
        let signature = sign(signable.map_err(Error::custom)?, &params.into());
        let (instructions, _) = signature.map_err(Error::custom)?.into_parts();

        let mut signed = request.clone();
        for header in instructions.into_parts().0 {
            let mut value = HeaderValue::try_from(header.value()).map_err(Error::custom)?;
            value.set_sensitive(header.sensitive());
            signed.headers_mut().insert(header.name(), value);
        }
        Ok(signed)
    }
}

impl HopLayer for SigV4 {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        if !next.owner().origin().is_some_and(|origin| request.stays_on(&origin)) {
            return next.run(request);
        }
        Box::pin(async move {
            let signed = self.signed(request, next.call().adapter().wall_time())?;
            next.run(&signed).await
        })
    }
}
