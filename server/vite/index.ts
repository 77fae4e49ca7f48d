import type { Plugin } from 'vite';
import { parseWith } from '../config/problems.js';
import { mount, type Mount } from './mount.js';
import { optionsSchema, requireLoopback, type CloakroomOptions } from './options.js';

export type { CloakroomOptions };

/**
 * Runs the BFF of `cloakroom.json` inside Vite's server. Nothing is read until that server
 * listens, so a build or a test run needs no secret.
 */
export function cloakroom(options: CloakroomOptions = {}): Plugin {
  parseWith(optionsSchema, options);
  // On a restart Vite sets up the new server, closes the old one, and only then listens again.
  let running: Mount | undefined;
  const onOpen = (opened: Mount): void => void (running = opened);

  return {
    name: 'cloakroom',
    apply: 'serve',
    enforce: 'pre',

    configureServer(server) {
      const { config, watcher, listen } = server;
      const mounted = mount(server, options, onOpen);
      watcher.add(mounted.file).on('all', (_, file) => {
        if (file !== mounted.file) return;
        server.restart().catch((error: Error) => config.logger.error(error.message));
      });

      server.listen = async (port, isRestart) => {
        try {
          if (options.dev) requireLoopback(config.server.host);
          await listen(port, isRestart);
          await mounted.opened;
        } catch (error) {
          // If a restart after an edit fails, Vite stays up and waits for the next edit.
          if (!isRestart) await server.close();
          if (!isRestart || !mounted.opened) throw error;
          config.logger.error((error as Error).message);
        }
        return server;
      };
      return mounted.guardPages;
    },

    configurePreviewServer(server) {
      if (options.dev) requireLoopback(server.config.preview.host);
      const mounted = mount(server, options, onOpen);
      server.httpServer.once('listening', () =>
        mounted.opened?.catch((error: Error) => server.config.logger.error(error.message)),
      );
      return mounted.guardPages;
    },

    /** A module's URL need not name its file: `/cloakroom` resolves to cloakroom.json. */
    async load(id, loading) {
      if (!loading?.ssr && (await running?.isSecret(id.replace(/[?#].*/s, '')))) {
        this.error("Cloakroom's config, .env and store are not for the browser.");
      }
    },

    closeBundle: () => running?.close(),
  };
}
