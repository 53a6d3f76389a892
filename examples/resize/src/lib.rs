wit_bindgen::generate!({ path: ".maki/wit", world: "http", generate_all });

use exports::makiatto::http::handler::{Guest, NodeContext, Request, Response};
use image::{imageops::FilterType, ImageFormat};
use std::io::Cursor;

const MAX_WIDTH: u32 = 2048;

fn resize(request: &Request) -> Result<(ImageFormat, Vec<u8>), (u16, &'static str)> {
    let width = (request.query.as_deref().unwrap_or("").split('&'))
        .find_map(|pair| pair.strip_prefix("width=")?.parse().ok())
        .filter(|width| (1..=MAX_WIDTH).contains(width))
        .ok_or((400, "Add ?width= and a number from 1 to 2048.\n"))?;
    let missing = (404, "There is no such image.\n");
    let path = request.path.strip_prefix("/resized").filter(|path| !path.contains("/.")).ok_or(missing)?;
    let format = ImageFormat::from_path(path).or(Err(missing))?;
    let resized = image::open(path).or(Err(missing))?.resize(width, 4 * MAX_WIDTH, FilterType::Triangle);
    let mut bytes = Cursor::new(Vec::new());
    resized.write_to(&mut bytes, format).or(Err((500, "The image cannot be written.\n")))?;
    Ok((format, bytes.into_inner()))
}

struct Resize;

impl Guest for Resize {
    fn handle_request(_node: NodeContext, request: Request) -> Response {
        match resize(&request) {
            Ok((format, bytes)) => Response {
                status: 200,
                headers: vec![
                    ("content-type".into(), format.to_mime_type().into()),
                    ("cache-control".into(), "public, max-age=86400".into()),
                ],
                body: Some(bytes),
            },
            Err((status, text)) => Response { status, headers: vec![], body: Some(text.into()) },
        }
    }
}

export!(Resize);
