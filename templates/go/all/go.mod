// The bindings of wit-bindgen 0.50 expect this name. The build writes them beside your code, as wit_* and wasi_*.
module wit_component

go 1.25
