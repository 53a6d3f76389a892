import { URLPattern } from 'urlpattern-polyfill/urlpattern';
import { defineClasses } from '../define.ts';

defineClasses(globalThis, { URLPattern });
