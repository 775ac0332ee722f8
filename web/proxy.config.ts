import type { ProxyOptions } from "vite";

/** Has Vite pass the API's requests on to a running server. */
export function apiProxy(server: string): Record<string, ProxyOptions> {
  return {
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
  };
}
