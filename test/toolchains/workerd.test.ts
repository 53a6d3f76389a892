import { test } from 'node:test';
import { copyApp, startWrangler } from '../support/apps.ts';
import { checkTable } from '../web/table.ts';
import { startUpstream } from '../web/upstream.ts';

test('workerd gives the answers that test/web.test.ts demands of Maki', async (t) =>
  checkTable(t, await startWrangler(copyApp('test/web')), await startUpstream()));
