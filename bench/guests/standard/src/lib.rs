//! One wasi:http component for all workloads that run on both hosts. The path picks the work.
use image::{imageops, Rgb, RgbImage};
use sha2::{Digest, Sha256};
use wasip2::http::{outgoing_handler, types::*};
use wasip2::io::streams::OutputStream;

fn respond(out: ResponseOutparam, write: impl FnOnce(&OutputStream)) {
    let response = OutgoingResponse::new(Fields::from_list(&[("content-type".into(), b"text/plain".to_vec())]).unwrap());
    let body = response.body().unwrap();
    ResponseOutparam::set(out, Ok(response));
    write(&body.write().unwrap());
    OutgoingBody::finish(body, None).unwrap();
}

fn hash() -> String {
    let (mut digest, block) = (Sha256::new(), [7u8; 4096]);
    (0..256).for_each(|_| digest.update(std::hint::black_box(&block)));
    format!("{:x}", digest.finalize())
}

fn resize() -> String {
    let picture = RgbImage::from_fn(512, 512, |x, y| Rgb([x as u8, y as u8, (x ^ y) as u8]));
    let small = imageops::resize(&picture, 200, 200, imageops::FilterType::Triangle);
    small.iter().map(|&value| u64::from(value)).sum::<u64>().to_string()
}

fn wait_on(port: &str) -> String {
    let request = OutgoingRequest::new(Fields::new());
    request.set_scheme(Some(&Scheme::Http)).unwrap();
    request.set_authority(Some(&format!("127.0.0.1:{port}"))).unwrap();
    request.set_path_with_query(Some("/")).unwrap();
    let future = outgoing_handler::handle(request, None).unwrap();
    future.subscribe().block();
    let body = future.get().unwrap().unwrap().unwrap().consume().unwrap();
    let (stream, mut bytes) = (body.stream().unwrap(), Vec::new());
    while let Ok(part) = stream.blocking_read(4096) {
        bytes.extend(part);
    }
    String::from_utf8(bytes).unwrap()
}

fn echo(request: IncomingRequest, output: &OutputStream) {
    let body = request.consume().unwrap();
    let (input, writable) = (body.stream().unwrap(), output.subscribe());
    loop {
        writable.block();
        let Ok(part) = input.blocking_read(output.check_write().unwrap()) else { return };
        output.write(&part).unwrap();
    }
}

fn gigabyte(output: &OutputStream) {
    (0..1 << 18).for_each(|_| output.blocking_write_and_flush(&[0; 4096]).unwrap());
}

struct Standard;

impl wasip2::exports::http::incoming_handler::Guest for Standard {
    fn handle(request: IncomingRequest, out: ResponseOutparam) {
        let text = match request.path_with_query().unwrap().as_str() {
            "/echo" => return respond(out, |output| echo(request, output)),
            "/gigabyte" => return respond(out, gigabyte),
            "/hash" => hash(),
            "/resize" => resize(),
            path => path.strip_prefix("/wait/").map_or("Hello, world!".into(), wait_on),
        };
        respond(out, |output| output.blocking_write_and_flush(text.as_bytes()).unwrap());
    }
}

wasip2::http::proxy::export!(Standard);
