package export_makiatto_http_handler

import (
	"strconv"
	http "wit_component/makiatto_http_handler"
	atomics "wit_component/wasi_keyvalue_atomics"
	store "wit_component/wasi_keyvalue_store"
	wit "wit_component/wit_types"
)

func HandleRequest(_ http.NodeContext, request http.Request) http.Response {
	bucket := store.Open("hits")
	if bucket.IsErr() {
		return http.Response{Status: 503}
	}
	if request.Method == http.MethodPost {
		count := atomics.Increment(bucket.Ok(), request.Path, 1)
		if count.IsErr() {
			return http.Response{Status: 503}
		}
		return answer(strconv.AppendUint(nil, count.Ok(), 10))
	}
	// A counter is stored as decimal text.
	stored := bucket.Ok().Get(request.Path)
	if stored.IsErr() {
		return http.Response{Status: 503}
	}
	return answer(stored.Ok().SomeOr([]byte("0")))
}

func answer(count []byte) http.Response {
	headers := []wit.Tuple2[string, string]{{F0: "content-type", F1: "application/json"}}
	return http.Response{Status: 200, Headers: headers, Body: wit.Some(count)}
}
