/* global Bun */
import { createSite } from './remote-site.js';

const { fetch } = createSite(JSON.parse(process.env.CONFIG));
Bun.serve({ hostname: '127.0.0.1', port: Number(process.env.PORT), idleTimeout: 0, fetch });
