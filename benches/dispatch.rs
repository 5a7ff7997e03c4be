//! The core's own costs, with no socket: `cargo bench -p axios-benches --bench dispatch`.

use std::hint::black_box;

use axios::adapter::{Adapter, Reply};
use axios::mock::{MockAdapter, MockReply};
use axios::{
    BoxFuture, ByteStream, Client, Config, Multipart, Params, ParamsFormat, Request, StatusCode,
    build_url,
};
use criterion::{BenchmarkId, Criterion, criterion_group, criterion_main};
use futures::StreamExt;
use futures::executor::block_on;

struct Answers(StatusCode);

impl Adapter for Answers {
    fn send<'a>(&'a self, _: &'a Request) -> BoxFuture<'a, axios::Result<Reply>> {
        let mut reply = Reply::new(ByteStream::empty());
        *reply.status_mut() = self.0;
        Box::pin(std::future::ready(Ok(reply)))
    }
}

fn client(adapter: impl Adapter) -> Client {
    axios::builder().adapter(adapter).base_url("https://api.example.com/v1").build().unwrap()
}

fn configs(c: &mut Criterion) {
    let defaults =
        Config::new().base_url("https://api.example.com").header("x-a", "1").param("key", "k");
    let request = Config::new().url("/users").header("x-b", "2").param("page", 2);
    c.bench_function("merge", |b| b.iter(|| defaults.clone().merge(request.clone())));

    let params = Params::new(&axios::json!({"q": "a b", "tags": ["x", "y"], "page": 2})).unwrap();
    c.bench_function("build_url", |b| {
        b.iter(|| build_url(black_box("/users?x=1"), &params, &ParamsFormat::classic()))
    });
}

fn interceptors(c: &mut Criterion) {
    for count in [0, 1, 4, 16] {
        let (plain, awaiting) = (client(Answers(StatusCode::OK)), client(Answers(StatusCode::OK)));
        for _ in 0..count {
            plain.interceptors().request().add(Ok);
            awaiting.interceptors().request().add_async(|config| async { Ok(config) });
        }
        for (name, api) in [("sync", plain), ("async", awaiting)] {
            let id = format!("dispatch/{name}/{count}");
            c.bench_function(&id, |b| {
                b.iter(|| block_on(api.get("/users").into_future()).unwrap())
            });
        }
    }
}

fn outcomes(c: &mut Criterion) {
    let api = client(Answers(StatusCode::NOT_FOUND));
    c.bench_function("error", |b| {
        b.iter(|| block_on(api.get("/users").into_future()).unwrap_err())
    });

    let mock = MockAdapter::new();
    mock.on_get("/users/{id}").reply_json(200, &[1, 2, 3]);
    let api = client(mock.clone());
    c.bench_function("mock", |b| {
        b.iter(|| {
            mock.reset_history();
            block_on(api.get("/users/7").into_future()).unwrap().json::<Vec<u8>>().unwrap()
        })
    });
}

/// Ten times the input should take about ten times as long.
fn scaling(c: &mut Criterion) {
    let mut group = c.benchmark_group("scaling");
    for count in [500, 5000] {
        let (names, mock) =
            ((0..count).map(|n| format!("n{n}")).collect::<Vec<_>>(), MockAdapter::new());
        let reply = MockReply::new(200).header("content-type", "text/event-stream");
        mock.on_get("/events").reply(reply.chunks(vec!["data: x\n\n"; count], Default::default()));
        mock.on_any("/").reply(200);
        let api = client(mock.clone());
        let send =
            |call: axios::RequestBuilder| block_on(call.into_future()).unwrap().bytes().len();
        let form = || names.iter().fold(Multipart::new(), |form, name| form.text(name, "x"));
        let works: [(&str, &dyn Fn() -> usize); 5] = [
            ("params", &|| send(names.iter().fold(api.get("/"), |call, name| call.param(name, 1)))),
            ("headers", &|| {
                send(names.iter().fold(api.get("/"), |call, name| call.header(name, 1)))
            }),
            ("parts", &|| send(api.post_form("/", form()))),
            ("chunks", &|| send(api.get("/events"))),
            ("events", &|| block_on(api.get("/events").events().count())),
        ];
        for (name, work) in works {
            group.bench_function(BenchmarkId::new(name, count), |b| {
                b.iter(|| (work(), mock.reset_history()))
            });
        }
    }
}

/// Loads a file and replays all of it, from the last entry to the first.
fn replays(c: &mut Criterion) {
    for count in [1_000, 10_000] {
        let url = |number: u32| format!("https://api.example.com/users?id={number}&token=secret");
        let entry = |number| axios::json!({"request": {"method": "GET", "url": url(number)}, "response": {"status": 200}});
        let har = axios::json!({"log": {"entries": (0..count).map(entry).collect::<Vec<_>>()}})
            .to_string();
        c.bench_function(&format!("replay/{count}"), |b| {
            b.iter(|| {
                let api = client(axios::mock::Cassette::from_bytes(&har).unwrap());
                (0..count)
                    .rev()
                    .for_each(|number| drop(block_on(api.get(url(number)).send()).unwrap()));
            })
        });
    }
}

criterion_group!(benches, configs, interceptors, outcomes, scaling, replays);
criterion_main!(benches);
