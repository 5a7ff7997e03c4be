//! Copies the objects of a public S3 bucket into a folder: `bucket BUCKET_URL FOLDER [BYTES_PER_SECOND]`.
//! The list is paginated, and an interrupted download resumes on the next run.

use std::error::Error;
use std::path::Path;

use axios::Config;

struct Object {
    key: String,
    size: u64,
}

/// Returns the text of each XML element with this name. S3's list is simple enough to need no XML parser.
fn elements<'a>(xml: &'a str, name: &str) -> Vec<&'a str> {
    let start = format!("<{name}>");
    let end = format!("</{name}>");
    xml.split(&start).skip(1).filter_map(|rest| rest.split(&end).next()).collect()
}

fn text(xml: &str, name: &str) -> Option<String> {
    let escapes = [("&lt;", "<"), ("&gt;", ">"), ("&quot;", "\""), ("&apos;", "'"), ("&amp;", "&")];
    let escaped = (*elements(xml, name).first()?).to_owned();
    Some(escapes.iter().fold(escaped, |text, (escape, plain)| text.replace(escape, plain)))
}

fn object(xml: &str) -> axios::Result<Object> {
    let read = || Some(Object { key: text(xml, "Key")?, size: text(xml, "Size")?.parse().ok()? });
    read().ok_or_else(|| axios::Error::custom("an object has no key or no size"))
}

/// Escapes a key, so that it cannot name a file outside the folder, or the file of another key. (Keys that
/// differ only in case still collide on a file system that ignores case.)
fn file_name(key: &str) -> String {
    let escapes = [("%", "%25"), ("/", "%2F"), ("\\", "%5C"), (":", "%3A")];
    escapes.iter().fold(key.to_owned(), |name, (plain, escape)| name.replace(plain, escape))
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let [_, url, folder, rate @ ..] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: bucket BUCKET_URL FOLDER [BYTES_PER_SECOND]".into());
    };
    let mut bucket = axios::builder().base_url(url);
    if let Some(rate) = rate.first() {
        bucket = bucket.max_rate(None, rate.parse::<u64>()?);
    }
    let bucket = bucket.build()?;

    let list = bucket.get("?list-type=2&max-keys=10").pages_by(|page| {
        let token = text(page.text(), "NextContinuationToken").filter(|token| !token.is_empty());
        Ok(token.map(|token| Config::new().param("continuation-token", token)))
    });
    let mut objects =
        list.items_by(|page| elements(page.text(), "Contents").into_iter().map(object).collect());
    while let Some(Object { key, size }) = objects.next().await? {
        let path = Path::new(folder).join(file_name(&key));
        bucket.get("{key}").path_param("key", &key).download(path).expect_length(size).await?;
        println!("{key}");
    }
    Ok(())
}
