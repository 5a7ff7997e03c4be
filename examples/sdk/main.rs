//! Uses the SDK in `library.rs` against the mock, and tests it the same way.

mod library;

use axios::json;
use axios::mock::MockAdapter;
use library::{Notes, NotesError};

/// An API that wants a token for everything but getting one.
fn fake_api() -> Result<(Notes, MockAdapter), NotesError> {
    let mock = MockAdapter::new();
    mock.on_any("*").reply(401);
    mock.on_post("/token").body("api_key=key").reply_json(200, &json!({"access_token": "t"}));
    mock.on_get("/notes/{id}").header("authorization", "Bearer t").reply(404);
    mock.on_post("/notes")
        .header("authorization", "Bearer t")
        .reply_json(201, &json!({"id": 1, "text": "milk"}));
    let builder = axios::builder().base_url("https://notes.example.com/v1").adapter(mock.clone());
    Ok((Notes::new(builder, "key")?, mock))
}

#[tokio::main]
async fn main() -> Result<(), NotesError> {
    let (notes, mock) = fake_api()?;
    println!("{:?}", notes.add("milk").await?);
    if let Err(error) = notes.get(2).await {
        println!("{error}");
    }
    for request in mock.history() {
        println!("  {request}");
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use axios::mock::MockReply;

    use super::*;

    #[tokio::test]
    async fn one_token_serves_many_calls() {
        let (notes, mock) = fake_api().unwrap();
        assert_eq!(notes.add("milk").await.unwrap().id, 1);
        assert!(matches!(notes.get(2).await, Err(NotesError::Missing(2))));
        assert_eq!(
            mock.history().iter().filter(|request| request.path() == "/v1/token").count(),
            1
        );
        mock.verify().unwrap();
    }

    #[tokio::test]
    async fn a_silent_server_times_out_without_the_test_waiting() {
        let (notes, mock) = fake_api().unwrap();
        mock.on_get("/notes/1").reply(MockReply::timeout());
        assert_eq!(notes.get(1).await.unwrap_err().to_string(), "timeout of 30000ms exceeded");
    }
}
