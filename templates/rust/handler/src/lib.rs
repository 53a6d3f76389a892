wit_bindgen::generate!({ world: "http", generate_all });

use exports::makiatto::http::handler::{Guest, NodeContext, Request, Response};

struct Hello;

impl Guest for Hello {
    fn handle_request(node: NodeContext, request: Request) -> Response {
        let text = format!("Hello from {}. You asked for {}.\n", node.name, request.path);
        Response {
            status: 200,
            headers: vec![("content-type".into(), "text/plain; charset=utf-8".into())],
            body: Some(text.into_bytes()),
        }
    }
}

export!(Hello);
