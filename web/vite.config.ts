import react from "@vitejs/plugin-react";
import { defineConfig } from "vite";

import { apiProxy } from "./proxy.config.ts";

export default defineConfig({
  plugins: [react()],
  // The server puts a fresh nonce in its place.
  html: { cspNonce: "__CSP_NONCE__" },
  build: { assetsInlineLimit: 0, chunkSizeWarningLimit: 2000, reportCompressedSize: false },
  server: { proxy: apiProxy(process.env.TESSERA_URL ?? "http://127.0.0.1:7878") },
});
