"""A TCP relay on loopback, between a browser and its server, that can stall and cut the link."""

import asyncio
import contextlib
import threading


class Relay:
    """Passes on what comes to `address`. While it is stalled it holds everything back, and loses nothing."""

    def __init__(self, address):
        self._port = int(address.rpartition(":")[2])
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._flowing = asyncio.Event()
        self._is_cut = False
        self._connections = set()

    def __enter__(self):
        self._thread.start()
        self._server = self._run(asyncio.start_server(self._serve, "127.0.0.1", 0))
        self.address = f"http://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        self.restore()
        return self

    def __exit__(self, *error):
        self._loop.call_soon_threadsafe(self._server.close)
        self.cut()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def stall(self):
        self._run(self._set(flowing=False, cut=False))

    def cut(self):
        """Close every connection, with whatever was held back, and each new one at once."""
        self._run(self._set(flowing=False, cut=True))

    def restore(self):
        self._run(self._set(flowing=True, cut=False))

    def _run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    async def _set(self, flowing, cut):
        self._is_cut = cut
        if flowing:
            self._flowing.set()
        else:
            self._flowing.clear()
        if cut:
            for connection in self._connections:
                connection.cancel()
            await asyncio.gather(*self._connections, return_exceptions=True)

    async def _serve(self, from_browser, to_browser):
        self._connections.add(asyncio.current_task())
        with contextlib.closing(to_browser), contextlib.suppress(OSError, asyncio.CancelledError):
            if not self._is_cut:
                from_server, to_server = await asyncio.open_connection("127.0.0.1", self._port)
                with contextlib.closing(to_server):
                    await asyncio.gather(self._copy(from_browser, to_server), self._copy(from_server, to_browser))
        self._connections.discard(asyncio.current_task())

    async def _copy(self, reader, writer):
        with contextlib.suppress(OSError):
            while data := await reader.read(65536):
                await self._flowing.wait()
                writer.write(data)
                await writer.drain()
        await self._flowing.wait()
        writer.close()
