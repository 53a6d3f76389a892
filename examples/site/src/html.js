export const escapeHtml = (text) => String(text).replace(/[&<>"']/g, (mark) => `&#${mark.charCodeAt(0)};`);

// QuickJS has no TextDecoder. One character per byte is enough for edits that only look at ASCII.
export const fromBytes = (bytes) => Array.from(bytes, (byte) => String.fromCharCode(byte)).join('');
export const toBytes = (text) => Uint8Array.from(text, (character) => character.charCodeAt(0));
