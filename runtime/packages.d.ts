declare module 'readable-stream' {
  const stream: typeof import('node:stream');
  export default stream;
}

declare module 'unenv/node/internal/buffer/buffer' {
  export { Buffer, INSPECT_MAX_BYTES, kMaxLength } from 'node:buffer';
}
