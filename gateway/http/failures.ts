/** Every failure that a client can see, by its stable code. */
export const FAILURE_STATUS = {
  bad_request: 400,
  unknown_domain: 404,
  not_found: 404,
  method_not_allowed: 405,
  body_too_slow: 408,
  precondition_failed: 412,
  body_too_large: 413,
  range_not_satisfiable: 416,
  too_many_requests: 429,
  guest_failed: 500,
  internal_error: 500,
  method_not_supported: 501,
  executor_lost: 502,
  no_executor: 503,
  overloaded: 503,
  unavailable: 503,
  time_limit: 504,
} as const;

export type ErrorCode = keyof typeof FAILURE_STATUS;
