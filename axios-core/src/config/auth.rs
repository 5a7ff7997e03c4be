use http::HeaderValue;

use super::Setting;

/// Credentials for Basic authentication. A user name or password of `None` is inherited from the defaults.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Auth {
    pub(crate) username: Option<String>,
    pub(crate) password: Option<String>,
}

impl Auth {
    pub(crate) fn new(username: String, password: String) -> Self {
        Self { username: Some(username), password: Some(password) }
    }

    /// Merges `upper` over `lower`, field by field. If `upper` has a different user name, it does not inherit
    /// `lower`'s password.
    pub(crate) fn merge(lower: &Setting<Self>, upper: &Setting<Self>) -> Setting<Self> {
        let (Setting::Set(below), Setting::Set(above)) = (lower, upper) else {
            return upper.over(lower).clone();
        };
        let same_user = above.username.is_none() || above.username == below.username;
        let inherited = if same_user { below.password.as_ref() } else { None };
        Setting::Set(Self {
            username: above.username.as_ref().or(below.username.as_ref()).cloned(),
            password: above.password.as_ref().or(inherited).cloned(),
        })
    }

    pub(crate) fn parts(&self) -> (&str, &str) {
        let username = self.username.as_deref().unwrap_or_default();
        let password = self.password.as_deref().unwrap_or_default();
        (username, password)
    }

    pub(crate) fn header(&self) -> HeaderValue {
        let (username, password) = self.parts();
        crate::formats::url::basic_authorization(username.as_bytes(), password.as_bytes())
    }
}
