//! A typed SDK for a small notes API. Nothing in it names a runtime, so it runs on every adapter.

use std::fmt;
use std::time::Duration;

use axios::layer::{Retry, TokenRefresh};
use axios::{Client, ClientBuilder, json};
use serde::Deserialize;

#[derive(Debug, PartialEq, Deserialize)]
pub struct Note {
    pub id: u64,
    pub text: String,
}

#[derive(Deserialize)]
struct Grant {
    access_token: String,
}

#[derive(Debug)]
pub enum NotesError {
    Missing(u64),
    Http(axios::Error),
}

pub struct Notes {
    api: Client,
}

impl Notes {
    /// Taking a builder leaves the base URL and the adapter to the caller.
    pub fn new(builder: ClientBuilder, api_key: &str) -> Result<Self, NotesError> {
        let form = [("api_key", api_key.to_owned())];
        let refresh = TokenRefresh::new(move |api| {
            let call = api.post("/token").form(&form);
            async { Ok(call.await?.json::<Grant>()?.access_token) }
        });
        let api =
            builder.timeout(Duration::from_secs(30)).retry(Retry::new(2)).token_refresh(refresh);
        Ok(Self { api: api.build()? })
    }

    pub async fn add(&self, text: &str) -> Result<Note, NotesError> {
        Ok(self.api.post("/notes").json(&json!({"text": text})).await?.json()?)
    }

    pub async fn get(&self, id: u64) -> Result<Note, NotesError> {
        match self.api.get("/notes/{id}").path_param("id", id).await {
            Err(error) if error.status().is_some_and(|status| status == 404) => {
                Err(NotesError::Missing(id))
            }
            other => Ok(other?.json()?),
        }
    }
}

impl From<axios::Error> for NotesError {
    fn from(error: axios::Error) -> Self {
        Self::Http(error)
    }
}

impl fmt::Display for NotesError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Missing(id) => write!(f, "there is no note {id}"),
            Self::Http(error) => error.fmt(f),
        }
    }
}

impl std::error::Error for NotesError {}
