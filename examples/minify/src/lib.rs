wit_bindgen::generate!({ path: ".maki/wit", world: "transform", generate_all });

use exports::makiatto::transform::transformer::{FileInfo, Guest, NodeContext, TransformResult};

struct Minify;

impl Guest for Minify {
    fn transform(_node: NodeContext, file: FileInfo, content: Vec<u8>) -> Option<TransformResult> {
        let text = String::from_utf8(content).ok()?;
        let small = match file.mime_type.as_str() {
            "text/css" => minifier::css::minify(&text).ok()?.to_string(),
            "text/html" => minifier::html::minify(&text),
            _ => return None,
        };
        Some(TransformResult { content: small.trim().into(), mime_type: None, headers: vec![] })
    }
}

export!(Minify);
