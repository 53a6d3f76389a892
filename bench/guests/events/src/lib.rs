wit_bindgen::generate!({
    path: "../.maki/wit",
    inline: "package bench:events; world events {
        import maki:events/sockets@0.1.0;
        export makiatto:http/handler@0.1.0;
    }",
    world: "bench:events/events",
    generate_all,
});

use exports::makiatto::http::handler::{Guest, NodeContext, Request, Response};
use maki::events::sockets::{self, Data};

struct Events;

/// Acknowledges a queue's message, joins a new socket to a topic, and broadcasts a socket's message to that.
impl Guest for Events {
    fn handle_request(_node: NodeContext, request: Request) -> Response {
        let header = |wanted: &str| request.headers.iter().find(|(name, _)| name == wanted).map(|(_, value)| value.as_str());
        let done = match (header("ce-type"), header("maki-socket")) {
            (None, Some(socket)) => sockets::join(socket, "all").is_ok(),
            (Some("maki.socket.message"), _) => {
                sockets::broadcast("all", &Data::Binary(request.body.unwrap_or_default()), None).is_ok()
            }
            _ => true,
        };
        Response { status: if done { 204 } else { 500 }, headers: vec![], body: None }
    }
}

export!(Events);
