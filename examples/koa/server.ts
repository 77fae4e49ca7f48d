import Koa from 'koa';
import session from 'koa-session';
import { bff, port, provider, publicUrl, secret } from './bff.js';

const app = new Koa({ keys: [secret] });

// Before any body parser, so that the proxy can stream what the browser sent.
app.use(bff.koa());

// The app's own session has its own cookie, and carries on through sign-in and sign-out.
app.use(session(app));

app.use(async (ctx) => {
  if (ctx.path !== '/') return;
  const visits = (ctx.session.visits = (ctx.session.visits ?? 0) + 1);
  const { authenticated, user } = await bff.session(ctx.req);
  ctx.type = 'text';
  ctx.body = authenticated
    ? `Hello, ${user?.name ?? 'you'}. This is visit ${visits}.`
    : `This is visit ${visits}. Sign in at /auth/login.`;
});

const server = app.listen(port, '127.0.0.1', () => {
  console.log(`Open ${publicUrl}`);
});

// Closing the BFF lets a refresh in flight be saved, so that a deploy signs nobody out.
process.once('SIGTERM', () => server.close(() => bff.close().then(provider.close)));
