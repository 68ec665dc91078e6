// The browser's end of the link to the server; link.py is the other. It asks for each refresh, says when the view is
// old, and lets no command but Stop leave an old view.
const link = (() => {
  const REFRESH_MS = 500;
  const LOST_MS = 4000; // a view that is older is not shown as live
  const FIRST_VIEW_MS = 15000;
  const PROBE_MS = 1500;

  let askedAt = -Infinity;
  let awaitingAnswer = false;
  let viewFrom = null; // when the newest refresh that has arrived was asked for
  let ticket = null;
  let rigs = {};
  let closed = false;
  let probing = false;

  const isLive = () =>
    viewFrom !== null && !closed && window.socket.connected && performance.now() - viewFrom < LOST_MS;

  function tick() {
    if (!window.did_handshake) return;
    // A socket that reconnects would send what was pressed meanwhile, so the page is loaded anew instead.
    window.socket.io.reconnection(false);
    if (!window.socket.connected) {
      reloadOnceServed();
    } else if (!awaitingAnswer && performance.now() - askedAt >= REFRESH_MS) {
      ask();
    } else if (viewFrom !== null && performance.now() - askedAt >= 4 * LOST_MS) {
      window.socket.disconnect(); // the answer will never come
    }
    show();
  }

  function ask() {
    awaitingAnswer = true;
    askedAt = performance.now();
    emitEvent("refresh");
  }

  async function reloadOnceServed() {
    if (probing || stopButton.isAsking()) return;
    probing = true;
    const response = await fetch("/alive", { cache: "no-store", signal: AbortSignal.timeout(PROBE_MS) }).catch(() => null);
    if (response?.ok && !stopButton.isAsking()) location.reload();
    setTimeout(() => (probing = false), response?.ok ? FIRST_VIEW_MS : PROBE_MS);
  }

  function show() {
    const live = isLive();
    const loading = viewFrom === null && window.socket.connected && performance.now() - askedAt < FIRST_VIEW_MS;
    const lost = !live && !loading;
    const statuses = Object.values(rigs);
    const runIsOver = closed && statuses.length > 0 && statuses.every((rig) => rig.over);
    document.documentElement.classList.toggle("lost", lost && !runIsOver);
    for (const button of document.querySelectorAll("button.needs-link")) button.disabled = !live;

    const popup = document.getElementById("popup");
    popup.ariaHidden = String(!lost);
    const [title, detail] = runIsOver
      ? ["The run is over.", "Its dashboard has closed with it. This page comes back when one is started again."]
      : ["Connection lost.", "What you see is old, and only Stop is still sent. The page comes back by itself."];
    if (popup.children[1].textContent !== detail) {
      popup.children[0].textContent = title;
      popup.children[1].textContent = detail;
    }
    stopButton.show(live);
  }

  setInterval(tick, 100);

  return {
    refreshed(newTicket, newRigs) {
      awaitingAnswer = false;
      viewFrom = askedAt;
      ticket = Math.max(ticket, newTicket);
      rigs = newRigs;
      stopButton.review(rigs, askedAt);
      show();
    },
    closed(newTicket, newRigs) {
      closed = true;
      rigs = newRigs;
      show();
    },
    press(emit) {
      if (isLive()) emit(ticket);
    },
    // A visitor who has seen a stop confirmed may undo it.
    sawStop(newTicket) {
      ticket = Math.max(ticket, newTicket);
    },
    rigs: () => rigs,
    isLive,
  };
})();
