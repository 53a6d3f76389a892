// The engine's own classes turn a file's bytes into decimal text.
import { fromUtf8 } from '../bytes.ts';
import { define, defineClasses } from '../define.ts';
import { WebMessage } from '../http/message.ts';
import { FrozenBytes, WebBlob, WebFile } from './blob.ts';
import { WebFormData } from './form-data.ts';
import { parseMultipart } from './multipart.ts';

defineClasses(globalThis, { Blob: WebBlob, File: WebFile, FormData: WebFormData });

define(WebMessage.prototype, {
  async blob(this: WebMessage): Promise<WebBlob> {
    const bytes = await WebMessage.sharedBytesOf(this);
    return new WebBlob(new FrozenBytes(bytes), { type: this.headers.get('content-type') ?? '' });
  },

  async formData(this: WebMessage): Promise<WebFormData> {
    const contentType = this.headers.get('content-type') ?? '';
    const form = new WebFormData();
    if (/^application\/x-www-form-urlencoded\s*(;|$)/i.test(contentType)) {
      for (const [name, value] of new URLSearchParams(`?${await this.text()}`)) form.append(name, value);
      return form;
    }
    if (!/^multipart\/form-data\s*(;|$)/i.test(contentType))
      throw new TypeError(
        `formData() reads multipart/form-data and application/x-www-form-urlencoded, but the content-type is "${contentType}"`,
      );
    for (const { name, filename, type, content } of parseMultipart(await WebMessage.sharedBytesOf(this), contentType))
      form.append(
        name,
        filename === undefined ? fromUtf8(content) : new WebFile(new FrozenBytes(content), filename, { type }),
      );
    return form;
  },
});
