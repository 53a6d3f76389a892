// Every default and fixed bound. docs/security.md lists them for users.

export const KIB = 1024;
export const MIB = 1024 * KIB;

// Node settings: defaults that a flag changes.
export const DEFAULT_PORT = 8080;
export const DEFAULT_ADMIN_PORT = 9464;
export const DEFAULT_TIMEOUT_MS = 3_000;
export const DEFAULT_MEMORY_MB = 64;
export const DEFAULT_MAX_TIMEOUT_MS = 30_000;
export const DEFAULT_MAX_MEMORY_MB = 512;
export const DEFAULT_MAX_BODY_MB = 32;
export const DEFAULT_EXECUTOR_MEMORY_MB = 4_096;
export const DEFAULT_UPLOAD_BUFFER_MB = 256;
export const DEFAULT_CACHE_MB = 128;

// Projects.
export const MAX_CONFIG_BYTES = 4 * MIB;
export const MAX_ENV_BYTES = 256 * KIB;
export const MAX_FILES_PER_DOMAIN = 500_000;
export const MAX_COMPONENT_BYTES = 128 * MIB;
export const MAX_RELEASE_HISTORY = 50;

// Components.
export const MAX_COMPONENT_NESTING = 32;
export const MAX_COMPONENT_DEFINITIONS = 1_000_000;
export const MAX_CORE_INSTANCES = 500;
export const MAX_MEMORIES = 16;
export const MAX_TABLE_ELEMENTS = 1_000_000;
export const PREPARE_TIMEOUT_MS = 180_000;
export const PREPARED_UNUSED_MS = 30 * 86_400_000;

// One call.
export const MAX_HANDLES = 4_096;
export const MAX_SOCKETS = 32;
export const MAX_NAME_LOOKUPS = 64;
export const MAX_LIST_ITEMS = 100_000;
export const MAX_RANDOM_BYTES = MIB;
export const MAX_READ_BYTES = 256 * KIB;
export const MAX_HOST_BUFFER_BYTES = 16 * MIB;
export const STREAM_BUFFER_BYTES = 256 * KIB;
export const SOCKET_BUFFER_BYTES = 64 * KIB;
export const UNSENT_BODY_BYTES = 4 * MIB;
export const MAX_FIELDS_BYTES = 128 * KIB;
export const MAX_URL_BYTES = 32 * KIB;
export const MAX_QUEUED_DATAGRAMS = 64;
export const MAX_DATAGRAM_PEERS = 256;
export const CONNECT_TIMEOUT_MS = 10_000;
export const MAX_LOG_BYTES = 64 * KIB;
export const MAX_LOG_LINES = 500;
export const MAX_LOG_LINE_BYTES = 8 * KIB;
export const MAX_STREAM_MS = 3_600_000;

// Key-value.
export const MAX_KEY_BYTES = 512;
export const MAX_BUCKET_NAME_BYTES = 128;
export const MAX_VALUE_BYTES = 512 * KIB;
export const MAX_BATCH_KEYS = 256;
export const KEYS_PER_PAGE = 256;
export const MAX_STATE_BYTES = 1024 * MIB;

// One executor.
export const MAX_CALLS = 8_192;
export const MAX_CALLS_PER_DOMAIN = 2_048;
export const MAX_INSTANCES = 8_192;
export const MAX_EXECUTOR_SOCKETS = 8_192;
export const MAX_EXECUTOR_LOOKUPS = 256;
export const MAX_IDLE_CONNECTIONS = 2_048;
export const MAX_EXECUTOR_BUFFER_BYTES = 512 * MIB;
export const MAX_LOG_LINES_PER_SECOND = 5_000;
export const IDLE_INSTANCE_MS = 60_000;
export const STUCK_EXECUTOR_MS = 15_000;

// One gateway.
export const MAX_HEADER_BYTES = 32 * KIB;
export const MAX_HEADER_COUNT = 98;
export const MAX_RESPONSE_HEADER_BYTES = 64 * KIB;
export const MAX_CACHED_BODY_BYTES = 8 * MIB;
export const MAX_PENDING_CALLS = 32_768;
export const HEAD_TIMEOUT_MS = 10_000;
export const CLIENT_STALL_MS = 30_000;
export const DRAIN_MS = 35_000;
