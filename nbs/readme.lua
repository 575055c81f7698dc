-- The README lies one folder above the pages that it links to, and has no use for the site's layout.
if not quarto.doc.is_format("gfm") then return {} end

return {{
  Div = function(div)
    if div.classes:includes("download") then return {} end
    if div.classes:includes("doors") then return div.content end
  end,
  Link = function(link)
    if link.target:match("^[%w_/]+%.ipynb") then link.target = "nbs/" .. link.target end
    return link
  end,
  Pandoc = function(page)
    page.blocks:insert(1, pandoc.BlockQuote(pandoc.Para(pandoc.utils.stringify(page.meta.description))))
    return page
  end,
}}
