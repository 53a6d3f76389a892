// The guest's own code is under exports/. The build writes the bindings beside it, and under imports/.
package main

import _ "guest/exports/wit_exports"

func main() {}
