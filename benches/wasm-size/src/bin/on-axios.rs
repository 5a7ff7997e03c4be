use wasm_size::{BASE, PARAMS, User, authorization};

fn main() {
    wasm_size::show(async {
        let api = axios::builder().base_url(BASE).build()?;
        api.interceptors()
            .request()
            .add(|config| Ok(config.header("authorization", authorization())));
        let users: Vec<User> = api.get("/users").params(&PARAMS).await?.json()?;
        api.post("/teams").json(&users).await?.json()
    });
}
