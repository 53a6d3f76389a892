declare module 'readable-stream' {
  const stream: typeof import('node:stream');
  export default stream;
}
