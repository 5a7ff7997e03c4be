use std::io::Write;

use axios::mock::MockReply;
use axios::{Multipart, Part, RequestBuilder};
use flate2::write::{DeflateEncoder, GzEncoder, ZlibEncoder};
use futures::executor::block_on;
use futures::{TryStreamExt, stream};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::rig::{assert_fails, mocked, ms};

/// Returns the name of each content encoding that is compiled in, with an encoder that writes to `out`.
pub fn encoders<W: Write + 'static>(out: impl Fn() -> W) -> Vec<(&'static str, Box<dyn Write>)> {
    let level = flate2::Compression::fast();
    let all: [(bool, &str, Box<dyn Write>); 5] = [
        (cfg!(feature = "gzip"), "gzip", Box::new(GzEncoder::new(out(), level))),
        (cfg!(feature = "deflate"), "deflate", Box::new(ZlibEncoder::new(out(), level))),
        (cfg!(feature = "deflate"), "Deflate", Box::new(DeflateEncoder::new(out(), level))),
        (
            cfg!(feature = "brotli"),
            "br",
            Box::new(brotli::CompressorWriter::new(out(), 4096, 1, 22)),
        ),
        (
            cfg!(feature = "zstd"),
            "zstd",
            Box::new(zstd::Encoder::new(out(), 1).unwrap().auto_finish()),
        ),
    ];
    all.into_iter().filter(|it| it.0).map(|(_, name, encoder)| (name, encoder)).collect()
}

/// A writer whose bytes can be taken while an encoder owns it.
#[derive(Clone, Default)]
pub struct Tap(pub std::rc::Rc<std::cell::RefCell<Vec<u8>>>);

impl Write for Tap {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.borrow_mut().write(bytes)
    }
    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

fn compress(plain: &[u8]) -> Vec<(&'static str, Vec<u8>)> {
    let tap = Tap::default();
    let finish = |(name, mut encoder): (_, Box<dyn Write>)| {
        tap.0.take();
        encoder.write_all(plain).unwrap();
        drop(encoder);
        (name, tap.0.take())
    };
    encoders(|| tap.clone()).into_iter().map(finish).collect()
}

/// Returns a call whose response has this header and body. The body's chunk sizes cycle through `sizes`.
fn chunked(header: (&str, &str), mut body: &[u8], sizes: &[usize]) -> RequestBuilder {
    let (api, mock) = mocked();
    let chunks = sizes.iter().cycle().map_while(|&size| {
        (!body.is_empty()).then(|| body.split_off(..size.min(body.len())).unwrap().to_vec())
    });
    mock.on_get("/").reply(MockReply::new(200).header(header.0, header.1).chunks(chunks, ms(0)));
    api.get("/")
}

fn sizes() -> impl Strategy<Value = Vec<usize>> {
    vec(prop_oneof![1..3_usize, 1..50_usize], 1..4)
}

properties! {
    #[test]
    fn any_chunking_of_a_body_decodes_the_same_and_any_cut_is_an_error(
        unit in ".{0,20}", repeats in prop_oneof![1..4_usize, 500..2000_usize], sizes in sizes(), cut: prop::sample::Index,
    ) {
        let text = unit.repeat(repeats);
        let plain = block_on(chunked(("content-encoding", "identity"), text.as_bytes(), &sizes).into_future()).unwrap();
        prop_assert_eq!(plain.bytes(), &text);
        for (name, packed) in compress(text.as_bytes()) {
            let call = |bytes: &[u8]| block_on(chunked(("content-encoding", name), bytes, &sizes).into_future());
            prop_assert!(*call(&packed).unwrap().bytes() == text, "{}", name);
            if packed.len() > 1 {
                assert_fails(call(&packed[..1 + cut.index(packed.len() - 1)]), "ERR_BAD_RESPONSE", &name.to_lowercase());
            }
        }
    }

    #[test]
    fn any_chunking_of_an_event_stream_returns_the_same_events(
        text in "\u{FEFF}?((data|event|id|retry|):? ?[aé1]{0,2}(\n|\r|\r\n){1,2}){0,8}", sizes in sizes(),
    ) {
        let read = |sizes: &[usize]| {
            block_on(chunked(("content-type", "text/event-stream"), text.as_bytes(), sizes).events().try_collect::<Vec<_>>()).unwrap()
        };
        prop_assert_eq!(read(&sizes), read(&[usize::MAX]));
    }

    #[test]
    fn any_chunking_of_ndjson_returns_its_values(values in vec(".{0,5}", 0..5), sizes in sizes()) {
        let text = values.iter().map(|it| axios::json!(it).to_string()).collect::<Vec<_>>().join("\r\n");
        let read = chunked(("x", "y"), text.as_bytes(), &sizes).ndjson::<String>().try_collect::<Vec<_>>();
        prop_assert_eq!(block_on(read).unwrap(), values);
    }

    #[test]
    fn any_form_is_read_back_by_another_parser(parts in vec(("[a-zé\" \r\n]{1,6}", proptest::option::of("[a-z日\" .\n]{1,6}"), "(\r\n|--|a|\u{0}){0,9}"), 1..5)) {
        let (api, mock) = mocked();
        mock.on_post("/").reply(200);
        let form = parts.iter().fold(Multipart::new(), |form, (name, file, content)| {
            form.part(name, file.iter().fold(Part::new(content.as_bytes()), Part::file_name))
        });
        block_on(api.post_form("/", form).into_future()).unwrap();
        let sent = mock.history().pop().unwrap();
        let boundary = multer::parse_boundary(sent.header("content-type").unwrap()).unwrap();
        let mut reader = multer::Multipart::new(stream::iter([Ok::<_, std::io::Error>(sent.bytes().clone())]), boundary);
        let unescape = |text: &str| text.replace("%22", "\"").replace("%0D", "\r").replace("%0A", "\n");
        let mut read = Vec::new();
        while let Some(field) = block_on(reader.next_field()).unwrap() {
            read.push((unescape(field.name().unwrap()), field.file_name().map(unescape), block_on(field.text()).unwrap()));
        }
        prop_assert_eq!(read, parts);
    }
}

#[test]
fn codings_may_be_stacked_up_to_a_limit() {
    for at in 0..compress(b"").len() {
        let (mut names, mut body) = (Vec::new(), b"core".to_vec());
        for depth in 1..=5 {
            let mut choices = compress(&body);
            let (name, packed) = choices.swap_remove((at + depth) % choices.len());
            names.push(name);
            body = packed;
            let result = block_on(
                chunked(("content-encoding", &names.join(" ,")), &body, &[3]).into_future(),
            );
            if depth == 5 {
                assert_fails(result, "ERR_BAD_RESPONSE", "maxContentCodings of 4");
            } else {
                assert_eq!(result.unwrap().text(), "core");
            }
        }
    }
}

#[cfg(feature = "gzip")]
#[test]
fn gzip_may_be_padded_but_not_corrupt_or_endlessly_empty() {
    let call = |bytes: &[u8]| {
        block_on(chunked(("content-encoding", "x-gzip"), bytes, &[1 << 16]).into_future())
    };
    let mut packed = compress(b"hello").remove(0).1;
    assert_eq!(call(&[&packed[..], &[0; 9]].concat()).unwrap().text(), "hello");
    assert_fails(
        call(&[packed.clone(), vec![0; 5 << 20]].concat()),
        "ERR_BAD_RESPONSE",
        "decode to nothing",
    );
    let checksum = packed.len() - 5;
    packed[checksum] ^= 1;
    assert_fails(call(&packed), "ERR_BAD_RESPONSE", "gzip");
}
