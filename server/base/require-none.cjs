// Takes the place of `require-node.cjs` in a Cloudflare Worker.
module.exports = {};
