wit_bindgen::generate!({ path: "../.maki/wit", world: "http", generate_all });

use exports::makiatto::http::handler::{Guest, NodeContext, Request, Response};

struct Hello;

impl Guest for Hello {
    fn handle_request(_node: NodeContext, _request: Request) -> Response {
        Response {
            status: 200,
            headers: vec![("content-type".into(), "text/plain".into())],
            body: Some(b"Hello, world!".to_vec()),
        }
    }
}

export!(Hello);
