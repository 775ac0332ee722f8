import react from "@vitejs/plugin-react";
import { defineConfig } from "vite";

const server = process.env.TESSERA_URL ?? "http://127.0.0.1:7878";

export default defineConfig({
  plugins: [react()],
  // The server puts a fresh nonce in its place.
  html: { cspNonce: "__CSP_NONCE__" },
  build: { assetsInlineLimit: 0, chunkSizeWarningLimit: 2000, reportCompressedSize: false },
  server: {
    proxy: {
      "/api": {
        target: server,
        changeOrigin: true,
        configure(proxy) {
          // Only this page's own Origin is rewritten, so the server still refuses foreign pages.
          proxy.on("proxyReq", (forwarded, { headers }) => {
            if (headers.origin === `http://${headers.host ?? ""}`) forwarded.setHeader("origin", server);
          });
        },
      },
    },
  },
});
