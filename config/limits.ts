// Every default, and every bound at which something is refused, dropped or given up. docs/security.md lists them.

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
export const DEFAULT_KV_QUOTA_MB = 256;
export const DEFAULT_DRAIN_MS = 35_000;
export const DEFAULT_MIN_UPLOAD_RATE_KB = 1;
/** Gateways divide the cache among them, so a large machine gets no more than this unasked. */
export const MOST_DEFAULT_GATEWAYS = 8;

/** Where a domain has no fixed limit, it may hold this part of what the other domains leave. */
export const DOMAIN_SHARE = 0.75;

// Projects.
export const MAX_CONFIG_BYTES = 4 * MIB;
export const MAX_ENV_BYTES = 256 * KIB;
export const MAX_FILES_PER_DOMAIN = 500_000;
export const MAX_COMPONENT_BYTES = 128 * MIB;
export const MAX_RELEASE_HISTORY = 50;
export const MAX_REGISTRY_BYTES = 16 * MIB;
export const REGISTRY_TIMEOUT_MS = 60_000;
export const MAX_WIT_PACKAGES = 500;
export const MAX_LEASE_WAIT_MS = 600_000;

// Components.
export const MAX_COMPONENT_NESTING = 32;
export const MAX_COMPONENT_DEFINITIONS = 1_000_000;
export const MAX_CORE_INSTANCES = 500;
export const MAX_MEMORIES = 16;
export const MAX_TABLE_ELEMENTS = 1_000_000;
export const PREPARE_TIMEOUT_MS = 180_000;
export const PREPARED_UNUSED_MS = 30 * 86_400_000;
export const START_TRIAL_MS = 1_000;
export const LARGEST_MEMORY_MB = 4_096;

// One call.
export const MAX_HANDLES = 4_096;
export const MAX_SOCKETS = 32;
export const MAX_NAME_LOOKUPS = 64;
export const MAX_LIST_ITEMS = 100_000;
/** How many times the size of its memory a guest may pass to the host at once. */
export const MAX_COPIES_OF_MEMORY = 2;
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
export const MAX_PATH_LENGTH = 4_096;
export const MAX_DATAGRAM_BYTES = 65_507;
export const MAX_SENDING_DATAGRAMS = 16;
export const MAX_INVOKED_BODY_BYTES = 1024 * MIB;
/** Refills of fuel that a guest may burn where it cannot be paused, which is in its allocator or a destructor. */
export const MAX_FAILED_PAUSES = 1_000;
/** How long a guest may keep the thread before others get a turn. */
export const SLICE_MS = 2;

// WebCrypto and Intl, which the host does for JavaScript guests.
export const MAX_CRYPTO_THREADS = 8;
export const MAX_CRYPTO_THREADS_PER_DOMAIN = 2;
export const MAX_CRYPTO_JSON_BYTES = 64 * KIB;
export const MAX_RSA_BITS = 8_192;
export const MAX_NEW_RSA_BITS = 4_096;
export const MAX_PBKDF2_ITERATIONS = 1_000_000;
export const MAX_SCRYPT_BYTES = 64 * MIB;
export const MAX_DERIVED_BYTES = 8 * KIB;
export const MAX_INTL_SETTINGS_BYTES = 4 * KIB;
export const MAX_INTL_TEXT_BYTES = 256 * KIB;
export const MAX_SEGMENTED_BYTES = 16 * KIB;

// Key-value.
export const MAX_METADATA_BYTES = KIB;
export const MAX_SORTED_KEYS_PER_PAGE = 1_000;
/** A sorted listing takes all keys of its bucket from NATS, which gives this many in one answer. */
export const MAX_SORTED_KEYS = 100_000;
export const MAX_KEY_BYTES = 512;
export const MAX_BUCKET_NAME_BYTES = 128;
export const MAX_VALUE_BYTES = 512 * KIB;
export const MAX_BATCH_KEYS = 256;
export const KEYS_PER_PAGE = 256;
export const MAX_STATE_BYTES = 1024 * MIB;
/** What an executor writes for a domain before it tells the others, and so may overshoot the quota by. */
export const MAX_UNREPORTED_STATE_BYTES = MIB;

// Queues and schedules.
export const DEFAULT_MAX_ATTEMPTS = 5;
export const MOST_ATTEMPTS = 100;
export const DEFAULT_CONCURRENCY = 16;
export const MAX_CONCURRENCY = 1_024;
export const MAX_QUEUES_PER_DOMAIN = 64;
export const MAX_SCHEDULES_PER_DOMAIN = 64;
export const MAX_MESSAGE_BYTES = 128 * KIB;
export const MAX_MESSAGE_LABEL_BYTES = 128;
export const MAX_MESSAGES_AT_ONCE = 100;
export const MAX_MESSAGES_PER_CALL = 10_000;
/** For the ready messages of all of a domain's queues, and again for its delayed and dead ones. */
export const MAX_QUEUED_MESSAGES = 100_000;
export const MAX_QUEUED_BYTES = 128 * MIB;
export const MAX_MESSAGE_AGE_MS = 14 * 86_400_000;
export const MAX_DELAY_MS = 86_400_000;
export const DUPLICATE_WINDOW_MS = 120_000;
/** The pause after a first failed attempt. It doubles with each further one. */
export const FIRST_BACKOFF_MS = 1_000;
export const MAX_BACKOFF_MS = 600_000;
/** A message or a tick whose executor says nothing for this long goes to another. */
export const LOST_MESSAGE_MS = 10_000;
export const LOST_TICK_MS = 15_000;
/** An event may be what ends its executors, so it is given up after this many lost attempts. */
export const MAX_LOST_ATTEMPTS = 5;
/** An executor asks for no more messages while it holds this many. */
export const MAX_HELD_MESSAGES = 2_048;
export const MAX_HELD_MESSAGES_PER_DOMAIN = 512;

// The inlet.
export const MAX_SENDER_CONNECTIONS = 10_000;
export const MAX_RELAYED_MESSAGES = 16_384;
export const MAX_RELAYED_BYTES = 16 * MIB;
/** A domain's MQTT messages that wait for room in their queue, and all that MQTT stores for the domain. */
export const MAX_MQTT_BACKLOG_BYTES = 32 * MIB;
export const MAX_MQTT_STORE_BYTES = 64 * MIB;

// WebSockets.
export const MAX_WEBSOCKETS = 50_000;
export const MAX_WEBSOCKETS_PER_DOMAIN = 20_000;
export const MAX_SOCKET_MESSAGE_BYTES = 256 * KIB;
/** Messages that one client may send in a burst, and how fast that allowance comes back. */
export const MAX_SOCKET_BURST = 1_000;
export const SOCKET_MESSAGES_PER_SECOND = 200;
/** One client's messages that wait for their calls. */
export const MAX_SOCKET_BACKLOG_MESSAGES = 1_000;
export const MAX_SOCKET_BACKLOG_BYTES = 4 * MIB;
export const MAX_UNSENT_SOCKET_BYTES = 4 * MIB;
/** For all waiting messages in a gateway, and again for all unsent bytes. */
export const MAX_SOCKET_BYTES = 256 * MIB;
export const MAX_SOCKET_BYTES_PER_DOMAIN = 64 * MIB;
export const MAX_TOPICS_PER_SOCKET = 64;
export const MAX_TOPIC_BYTES = 256;
export const MAX_SOCKET_DATA_BYTES = 2 * KIB;
/** A client that answers no ping for this long is gone. */
export const SILENT_SOCKET_MS = 120_000;
/** How long a client's message waits for an executor that will run it. */
export const SOCKET_PATIENCE_MS = 30_000;
/** How long a guest waits for a gateway to take its order, and how far one executor's domain may be ahead of gateways. */
export const SOCKET_ORDER_MS = 2_000;
export const MAX_UNCONFIRMED_ORDERS = 64;
export const MAX_UNCONFIRMED_ORDER_BYTES = 2 * MIB;

// One executor.
export const MAX_CALLS = 8_192;
export const MAX_CALLS_PER_DOMAIN = 2_048;
export const MAX_INSTANCES = 8_192;
export const MAX_EXECUTOR_SOCKETS = 8_192;
export const MAX_PENDING_NAMES = 4_096;
export const MAX_PENDING_NAMES_PER_DOMAIN = 256;
/** A lookup holds its thread until the system's resolver gives up, however soon its call ends. */
export const MAX_RESOLVER_THREADS = 64;
export const MAX_RESOLVER_THREADS_PER_DOMAIN = 8;
/** A name that has waited this long for a thread is not looked up any more. */
export const MAX_RESOLVER_WAIT_MS = 5_000;
export const MAX_REMEMBERED_NAMES = 4_096;
export const MAX_IDLE_CONNECTIONS = 2_048;
export const MAX_EXECUTOR_BUFFER_BYTES = 512 * MIB;
export const MAX_LOG_LINES_PER_SECOND = 5_000;
export const MAX_LOG_LINES_PER_DOMAIN = MAX_LOG_LINES_PER_SECOND / 2;
/** Once calls have been refused for this long without a break, a function's queue is kept this short. */
export const OVERLOADED_QUEUE_MS = 500;
export const IDLE_INSTANCE_MS = 60_000;
export const STUCK_EXECUTOR_MS = 15_000;
/** The part of an executor's memory budget that is for compiled code. The rest is for instances. */
export const CODE_SHARE = 0.25;
export const EXECUTOR_BLOB_BYTES = 64 * MIB;
/** Beyond this much growth, wiping an instance costs more than a new one does. */
export const MAX_KEPT_GROWTH_BYTES = 8 * MIB;

// One gateway.
export const MAX_HEADER_BYTES = 32 * KIB;
export const MAX_HEADER_COUNT = 98;
export const MAX_RESPONSE_HEADER_BYTES = 64 * KIB;
export const MAX_CACHED_BODY_BYTES = 8 * MIB;
export const MAX_PENDING_CALLS = 32_768;
export const MAX_PENDING_CALLS_PER_DOMAIN = MAX_PENDING_CALLS / 2;
/** Connections not accepted yet, if the kernel allows as many. It ignores more, and their clients retry a second later. */
export const MAX_WAITING_CONNECTIONS = 4_096;
export const HEAD_TIMEOUT_MS = 10_000;
export const CLIENT_STALL_MS = 30_000;
/** An upload begins with this much time. Each byte adds what it may take at the least rate, up to `CLIENT_STALL_MS`. */
export const UPLOAD_GRACE_MS = 10_000;
/** Requests of one connection that wait behind the one being answered, and the size of their heads. */
export const MAX_PIPELINED_REQUESTS = 2_048;
export const MAX_PIPELINED_BYTES = MIB;
/** On uWebSockets.js, about one in this many responses with no body waits, to catch a client that pipelines them. */
export const BODILESS_RESPONSES_PER_PAUSE = 1_024;
export const BODILESS_PAUSE_MS = 5;
/** Of one HTTP/2 connection: streams at once, how far an upload may be ahead, and what Node may hold for it. */
export const MAX_HTTP2_STREAMS = 128;
export const HTTP2_WINDOW_BYTES = 256 * KIB;
export const MAX_HTTP2_CONNECTION_BYTES = 32 * MIB;
/** Streams that it may reset in a burst, and how fast that allowance comes back. */
export const MAX_HTTP2_RESETS = 512;
export const HTTP2_RESETS_PER_SECOND = 32;
/** Certificates that a gateway gives to uWebSockets.js in its life. Further ones are served by Node. */
export const MAX_UWS_CERTIFICATES = 10_000;
/** Compressions in the thread pool's queue, and streams being compressed. Beyond them, bodies go as they are. */
export const MAX_COMPRESSIONS = 256;
export const MAX_REFRESH_BYTES = 16 * MIB;
export const MAX_CACHED_VARIANTS = 16;
/** How `--cache-mb` is divided. */
export const CACHE_SHARES = { blobs: 0.4, compressed: 0.2, transforms: 0.2, responses: 0.2 };
/** An executor enforces the time limit. This much later, the gateway stops waiting for it to say so. */
export const TIME_LIMIT_GRACE_MS = 2_000;
/** An executor that holds a connection but says nothing for this long is taken for lost. */
export const SILENT_EXECUTOR_MS = 5_000;
/** A call that no executor has claimed after this long was lost on its way. */
export const UNCLAIMED_CALL_MS = 2_500;
export const MAX_HOST_HEADER_LENGTH = 1_024;
export const MAX_REMEMBERED_HOSTS = 10_000;

// The bus.
export const MAX_CHUNK_BYTES = 256 * KIB;
/** Frames share a message only up to this size. */
export const MAX_BATCH_BYTES = 32 * KIB;
/** Small enough that a burst is spread over the executors. */
export const MAX_BATCH_FRAMES = 32;
/** How far a sender may be ahead of what its receiver has passed on. */
export const WINDOW_BYTES = 512 * KIB;
/** How long a body waits for credit. The gateway gives up on a stalled client well before. */
export const CREDIT_WAIT_MS = 4 * CLIENT_STALL_MS;
/** Where there is a lane, a larger body takes it. */
export const MAX_INLINE_BYTES_BESIDE_LANE = 32 * KIB;
/** While a lane has this much unsent, new bodies take the bus. */
export const MAX_LANE_BACKLOG_BYTES = 32 * MIB;
export const LANE_OFFER_MS = 5_000;
export const ORDER_TIMEOUT_MS = 15_000;

// Transfers of blobs.
/** Nothing passes a chunk on its link, so at 1 Mbit/s one holds a key-value call up for half a second. */
export const BLOB_CHUNK_BYTES = 64 * KIB;
export const MAX_TRANSFER_WINDOW_BYTES = 8 * MIB;
/** A request may take this long, and the time of its bytes at the least rate, once all earlier ones are answered. */
export const TRANSFER_STALL_MS = 4_000;
/** In bytes a second. */
export const LEAST_TRANSFER_RATE = 16 * KIB;

// Clusters.
export const MAX_CLUSTER_MEMBERS = 10_000;
/** A node that has not been seen for this long is no longer missed. */
export const KNOWN_NODE_MS = 30 * 86_400_000;
/** How long a command waits for a known node to answer its roll call. */
export const ABSENT_NODE_MS = 3_000;
/** Under the default time limit, so that a guest hears of a cut link in time to answer. */
export const STATE_TIMEOUT_MS = 2_500;
/** While JetStream is known to be out of reach, a key-value call waits this long for it to return. */
export const UNREACHABLE_STATE_MS = 250;

// One node.
export const STUCK_NATS_MS = 15_000;
/** NATS is started again after a full disk once this much can be written. */
export const RECOVERY_ROOM_BYTES = 4 * MIB;
export const MAX_SUCCESSOR_START_MS = 600_000;
/** Reloads whose old processes may be draining at once. */
export const MAX_DRAINING_RELOADS = 8;
/** Label sets per metric. Further ones are counted together, with each label set to `other`. */
export const MAX_METRIC_SERIES = 2_000;
export const MAX_RESTART_PAUSE_MS = 10_000;
export const MAX_ADMIN_CONNECTIONS = 256;
