// The bindings of wit-bindgen 0.50 expect this name. The build writes them beside export_*/, which holds your code.
module wit_component

go 1.25
