// @ts-check
// A server never sees a URL's fragment, and another site's pages would lose it.
// So this moves it into the "next" of each link that leads away. Without
// JavaScript the links still work, and only the fragment is lost.

/** @type {NodeListOf<HTMLAnchorElement>} */
const links = document.querySelectorAll("a[data-strategy], a[data-forward]");
for (const link of links) {
	const url = new URL(link.href);
	const next = url.searchParams.get("next") ?? "/";
	if (location.hash && !next.includes("#")) {
		url.searchParams.set("next", next + location.hash);
		link.href = url.href;
	}
	if (link.hasAttribute("data-forward") && window.top === window.self) {
		location.replace(link.href);
	}
}
