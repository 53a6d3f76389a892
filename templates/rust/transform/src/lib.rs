wit_bindgen::generate!({ world: "transform", generate_all });

use exports::makiatto::transform::transformer::{FileInfo, Guest, NodeContext, TransformResult};

struct Stamp;

impl Guest for Stamp {
    /// Returning `None` passes the file on unchanged.
    fn transform(node: NodeContext, _file: FileInfo, content: Vec<u8>) -> Option<TransformResult> {
        let page = String::from_utf8(content).ok()?;
        page.contains("{{node}}").then(|| TransformResult {
            content: page.replace("{{node}}", &node.name).into_bytes(),
            mime_type: None,
            headers: vec![],
        })
    }
}

export!(Stamp);
