import type { CloakroomError } from 'cloakroom-bff/server';
import express from 'express';
import { apiUrl, bff, port, provider, publicUrl } from './bff.js';

const app = express();

// Before any body parser, so that the proxy can stream what the browser sent.
app.use(bff.handler);
app.use(express.json());

// A route of the app's own that needs a user, and calls the API as that user.
app.get('/', async (req, res) => {
  const token = await bff.accessToken(req).catch((error: CloakroomError) => {
    if (error.code !== 'login_required') throw error;
  });
  if (!token) {
    res.type('html').send('<a href="/auth/login">Sign in</a>');
    return;
  }
  const headers = { authorization: `Bearer ${token}` };
  const reply = await fetch(`${apiUrl}/me`, { headers });
  res.set('cache-control', 'no-store');
  res.status(reply.status).json(await reply.json());
});

const server = app.listen(port, '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`Open ${publicUrl}`);
});

// Closing the BFF lets a refresh in flight be saved, so that a deploy signs nobody out.
process.once('SIGTERM', () => server.close(() => bff.close().then(provider.close)));
