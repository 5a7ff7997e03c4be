//! The setters of the built-in layers, handed out as `config_setters!` hands out the others.

use crate::Config;
use crate::config::Installed;

macro_rules! builtin_setters {
    ($emit:ident) => {
        $emit! {
            /// Tries again after passing faults. `None` turns a default off.
            fn retry(self, retry: impl Into<Option<crate::builtin::Retry>>) {
                self.edit(|options| options.retry = retry.into().map(Installed::layer).into())
            }

            /// Decides what happens to equal calls in flight. `None` turns a default off.
            fn duplicates(self, policy: impl Into<Option<crate::builtin::Duplicates>>) {
                self.edit(|options| options.duplicates = policy.into().map(Installed::layer).into())
            }

            /// Sends a bearer token, and renews it after a 401. `None` turns a default off.
            fn token_refresh(self, refresh: impl Into<Option<crate::builtin::TokenRefresh>>) {
                self.edit(|options| options.token_refresh = refresh.into().map(Installed::layer).into())
            }
        }
    };
}

impl Config {
    builtin_setters!(define);
}
